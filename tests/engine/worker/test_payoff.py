"""The rule for `auto`, on hardware that we do not have."""

import pytest
from driving import small_spec

from wdsc.engine.resume.extension import extend_manifest
from wdsc.engine.worker.payoff import gpus_pay
from wdsc.engine.worker.study import Study
from wdsc.experiments import load_spec


def workload(n=300, methods=None, **changes):
    design = {"name": "bivariate", "n": n, "periods": 3}
    written = small_spec(
        **{"design": design, "replications": 10_000, "methods": methods or {"wgan": {}}} | changes
    )
    spec = load_spec(written)
    manifest = extend_manifest(None, spec)
    return Study.of(spec, manifest.plan, manifest.planned).workload


@pytest.mark.parametrize(
    ("study", "cores", "gpus", "pays"),
    [
        ({}, 8, 1, True),
        ({}, 8, 0, False),
        ({}, 0, 1, True),
        ({}, 32, 1, False),
        ({}, 32, 2, True),
        ({"n": 900}, 32, 1, True),  # the cores are busy with distances, and the GPU keeps up with them
        ({"n": 900, "distances": "none"}, 32, 1, False),
        ({"replications": 20}, 8, 1, False),  # done before torch has loaded
        ({"replications": 20, "methods": {"wgan": {"bootstrap": 99}}}, 8, 1, True),
    ],
)
def test_a_gpu_is_used_only_where_it_should_finish_sooner(study, cores, gpus, pays):
    assert gpus_pay(workload(**study), cores, gpus) == pays


def test_methods_that_stay_on_cores_do_not_count():
    assert workload(methods={"wgan": {}, "exact": {}}) == workload()
