"""The commands that give a study to start from: init and list."""

import shlex

import click


@click.command()
@click.argument("folder", metavar="[DIR]", default=".")
def init(folder: str) -> None:
    """Write a commented spec and Python file to start your own study from."""
    from .. import experiments

    spec, plugin = experiments.init(folder)
    command = shlex.join(["wdsc", "run", str(spec), "--out", str(spec.parent / "runs" / "study")])
    click.echo(f"Wrote {spec} and {plugin}. Next:\n  {command} --dry-run\n  {command}")


@click.command("list")
@click.argument("name", required=False)
def list_specs(name: str | None) -> None:
    """List the bundled specs, or print the one called NAME to start your own from."""
    import textwrap

    from ..common.errors import InputError, suggest
    from ..experiments import bundled_specs
    from ..experiments.spec.yaml_file import read_yaml

    specs = bundled_specs()
    if name is None:
        width = max(map(len, specs)) + 2
        for each, path in specs.items():
            description = read_yaml(path).content["description"]  # to load it would show its warnings
            click.echo(textwrap.fill(f"{each:<{width}}{description}", 80, subsequent_indent=" " * width))
    elif name in specs:
        click.echo(specs[name].read_text(encoding="utf-8"), nl=False)
    else:
        raise InputError(f"No bundled spec is called {name!r}. {suggest(name, specs)}")
