"""The selection under its former path."""

from dataclasses import dataclass
from typing import Any

from hepcluster.io.branches.selection import SelectionCuts


@dataclass(frozen=True, kw_only=True)
class Selection(SelectionCuts):
    """The cuts that turn reconstructed particles into l nu q q' candidates."""

    def cut_flow(self, paths: Any, **options: Any) -> Any:
        from hepcluster.io.sample.cut_flow import cut_flow

        return cut_flow(paths, selection=self, **options)
