"""Decides how many replications each cell gets when a spec asks for a precision.

A cell is judged at fixed checkpoints, on exactly the replications before the checkpoint, once every method
has them all. Nothing beyond is handed out meanwhile. So the rows decide, and never the timing.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from typing import Self

import numpy as np
import pyarrow as pa

from ...experiments.measures.columns import NAMED_SCORES, as_array, filled, stored_in
from ...experiments.measures.entries import QUANTILES
from ...experiments.measures.measure import Place
from ...experiments.measures.precision import Precision
from ...experiments.measures.summaries import Rows, on_common_replications, size_lines
from ...experiments.spec.checked import measure_part
from ..store.manifest import Stop
from ..store.result_files import MISSING, STORED, Header, Run, States, positions_by_pair
from ..store.rows import EFFECT_LABEL_COLUMNS, Pair, effect_labels


class Stopping:
    """`goals` has each cell's next checkpoint, or the one at which it stopped.

    `lines` has for each cell those that are judged with it, itself included: all the sample sizes of a slope.
    """

    def __init__(self, run: Run, precision: Precision) -> None:
        manifest, plan = run.manifest, run.manifest.plan
        self._precision, self._most, self._methods = precision, plan.replications, plan.methods
        self.goals = dict.fromkeys(plan.own_cells, precision.checkpoint_after(0, self._most))
        self.stops: dict[str, Stop] = {}
        self.lines = {cell: {cell: 0} for cell in plan.own_cells}
        if precision.target.summary == "slope":
            cells = {cell.name: cell.settings for cell in manifest.cells if cell.name in self.goals}
            self.lines = {cell: line for line in size_lines(cells, manifest.axes) for cell in line}
        self._states = {pair: run.states_of(pair, self._most).copy() for pair in manifest.planned}
        # Gaps among stored rows are filled even beyond a stop. They may be where the failures were.
        self._gaps_end = dict.fromkeys(plan.own_cells, 0)
        for (cell, _), states in self._states.items():
            if not (stored := np.trim_zeros(states, "b")).all():
                self._gaps_end[cell] = max(self._gaps_end[cell], len(stored))
        self._verdicts: dict[str, Stop | None] = {}
        self._columns = ["replication", *precision.target.stored_columns]
        self._rows: dict[Pair, list[pa.Table]] = defaultdict(list)
        # That rows from before the measure existed lack it says nothing of the rows to come.
        self._older_end = dict.fromkeys(plan.own_cells, 0)
        label_columns = EFFECT_LABEL_COLUMNS if precision.target.is_by_statistic else ()
        for name, header in run.files.items():
            table = run.table(name, list({"cell", "method", *self._columns, *label_columns}))
            replications = table["replication"].to_numpy()
            for pair, positions in positions_by_pair(table):
                if pair in self._states:
                    if _predates(precision, plan.measures, header, table.slice(positions[0], 1)):
                        end = int(replications[positions].max()) + 1
                        self._older_end[pair[0]] = max(self._older_end[pair[0]], end)
                    positions = positions[replications[positions] < self._most]
                    self._keep(pair, table, positions[self._states[pair][replications[positions]] != MISSING])
        for cell in plan.own_cells:
            self._advance(cell)

    @classmethod
    def of(cls, run: Run) -> Self | None:
        precision = run.manifest.plan.precision
        return cls(run, precision) if precision else None

    def states(self, *cells: str) -> Iterator[tuple[Pair, States]]:
        """Up to the goals of these cells, or of all."""
        for cell in cells or self.goals:
            for method in self._methods:
                yield (cell, method), self._states[cell, method][: self.goals[cell]].copy()

    def record(self, pair: Pair, rows: pa.Table) -> None:
        """Take in new rows, which may move the goal of their cell's line or stop it."""
        self._states[pair][rows["replication"].to_numpy()] = STORED
        self._keep(pair, rows, np.arange(len(rows)))
        self._advance(pair[0])

    def _keep(self, pair: Pair, rows: pa.Table, positions: np.ndarray) -> None:
        """A copy, since the rows may share their memory with the loss traces."""
        self._rows[pair].append(rows.select(self._columns).take(positions))

    def _advance(self, cell: str) -> None:
        line = self.lines[cell]
        pairs = [(each, method) for each in line for method in self._methods]
        while cell not in self.stops and all(self._states[pair][: self.goals[cell]].all() for pair in pairs):
            stop = self._verdicts.get(cell) or self._judge(line, self.goals[cell])
            self._verdicts |= dict.fromkeys(line, stop)
            if stop and self.goals[cell] >= max(self._gaps_end[each] for each in line):
                self.stops |= dict.fromkeys(line, stop)
                for pair in pairs:
                    self._rows.pop(pair, None)
            else:
                self.goals |= dict.fromkeys(
                    line, self._precision.checkpoint_after(self.goals[cell], self._most)
                )

    def _judge(self, line: dict[str, int], count: int) -> Stop | None:
        errors = list(self._errors(line, count))
        if not errors:
            if count < self._most and count <= max(self._older_end[cell] for cell in line):
                return None
            return Stop(replications=count, reason="undefined", mcse=None)
        # An error from the few replications that did not fail is not to be trusted.
        fewest = max(3, min(self._precision.min_replications, self._most) // 2)
        worst = max(errors)[0] if all(n >= fewest and math.isfinite(error) for error, n in errors) else None
        if worst is not None and all(self._precision.is_met(*each) for each in errors):
            return Stop(replications=count, reason="reached", mcse=worst)
        return Stop(replications=count, reason="limit", mcse=worst) if count == self._most else None

    def _errors(self, line: dict[str, int], count: int) -> Iterator[tuple[float, int]]:
        """The table's error and n, for each method and parameter that has the measure."""
        precision = self._precision
        rows = {method: [self._prefix((cell, method), count) for cell in line] for method in self._methods}
        reference = [] if precision.versus is None else [rows.pop(precision.versus)]
        for own in rows.values():
            found = on_common_replications(
                precision.target, [own, *reference], precision.alpha, [*line.values()]
            )
            for place, summary in found:
                if precision.judges(place):
                    yield from zip(summary.mcse.tolist(), summary.n.tolist(), strict=True)

    def _prefix(self, pair: Pair, count: int) -> Rows:
        """In order of replication, so that the sums round alike however the rows arrived."""
        rows = pa.concat_tables(self._rows[pair]).sort_by("replication")
        self._rows[pair] = [rows]
        replications = rows["replication"].to_numpy()
        before = int(replications.searchsorted(count))
        columns = filled(rows.drop_columns("replication").slice(0, before))
        return Rows(replications[:before], {name: as_array(column) for name, column in columns.items()})


def _predates(precision: Precision, own_measures: Container[str], header: Header, row: pa.Table) -> bool:
    """Whether a file's rows, of which this is one, were computed before the target was scored."""
    for columns in map(stored_in, precision.target.columns):
        if not any(
            name in header.columns and (name != NAMED_SCORES or header.format >= 4) for name in columns
        ):
            return True
    if precision.measure in own_measures:
        return measure_part(precision.measure) not in header.code
    if not precision.target.is_by_statistic or not (labels := effect_labels(row.to_pylist()[0])):
        return False
    places = [Place(period, name) for statistic, period in labels for name in (statistic, QUANTILES)]
    return not any(map(precision.judges, places))
