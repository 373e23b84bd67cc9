"""What is prepared once for a grid in one topology."""

from dataclasses import dataclass

from models.curtailment.ac.ac_evaluator import AcEvaluator
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.dc.sharing import Sharing
from models.curtailment.evaluator import Evaluator
from models.curtailment.solution import Solver
from models.failure_modes.coupling import Coupling
from models.grid.grid import Grid
from models.network.network import Network


@dataclass(frozen=True, eq=False)
class Engine:
    """A grid with its evaluator and its distribution factors."""

    grid: Grid
    evaluator: Evaluator
    coupling: Coupling
    use_elm: bool = True
    threads: int = 1

    @property
    def network(self) -> Network:
        return self.coupling.network

    def sharing(self) -> Solver:
        """A solver that also says which buses bear the shed."""
        if isinstance(self.evaluator, AcEvaluator):
            return self.evaluator.solver
        assert isinstance(self.evaluator, DcEvaluator)
        return Sharing(self.grid, self.evaluator.lp)
