"""`restore`: an earlier run's matrix, and if that is asked for, its working point."""

from contextlib import suppress

from agent.records.working_point import in_words, moves_between, same_chip
from agent.running.requests import Declined
from agent.running.runner import Ending, Runner
from agent.running.session import Session
from agent.running.standing import mark_stranded, standing
from hal.calls import BackendFault
from hal.ramps import Unsafe
from policies.steps import Move, Outcome, Plan


class Restoring:
    """Raises Declined unless the run can be restored. Only `go` moves a gate."""

    def __init__(self, session: Session, run: str, with_point: bool) -> None:
        stored, config = session.stored(run), session.config
        if stored.status != "done" or (matrix := stored.matrix) is None:
            raise Declined(
                f"Run {stored.name} is {stored.status}, so its matrix is not whole. Restore a run "
                "that succeeded."
            )
        if matrix.gates != config.device.names:
            raise Declined(f"Run {stored.name} was made with other gates than the config has now.")
        self.matrix, self._memory, self._kind = matrix, stored.memory, stored.kind
        self._session, self._with_point = session, with_point
        self._obstacle = self._why_not_its_point()
        if with_point and self._obstacle:
            raise Declined(f"The point of run {stored.name} cannot be restored: {self._obstacle}.")
        now, guard = session.resting, session.rack.guard
        if session.rack.connected and (with_point or session.point.home is None):
            with suppress(*(() if with_point else (BackendFault,))):  # a matrix needs no rack
                now = standing(session.rack, session.store)
        # How far each gate is from the run's point.
        self.moves: dict[str, float] = {}
        if now is not None and matrix.operating is not None:
            self.moves = moves_between(matrix.gates, now, matrix.operating, guard.tolerance)

    @property
    def can_move(self) -> bool:
        return bool(self.moves) and self._obstacle is None

    def preview(self) -> str:
        """What it would do."""
        if self._with_point and self.moves:
            moving = f"Going to its working point moves {in_words(self.moves, None)}."
        else:
            moving = "No gate moves."
        return " ".join(
            [f"The matrix of run {self.matrix.run} will be published.", moving, *self._warnings()]
        )

    def publish(self) -> str:
        """Make the matrix the current one. Returns what to tell the user."""
        store = self._session.store
        store.restore(self.matrix, self._memory)
        store.kind = self._kind
        moved = "The gates are at its working point." if self._with_point else "No gate has moved."
        told = [
            f"The matrix of run {self.matrix.run} is published again.",
            moved,
            *self._warnings(),
        ]
        return " ".join(filter(None, [*told, store.trouble]))

    def go(self, runner: Runner) -> Ending:
        """Ramp to the run's point, and then publish. If that fails, the gates go back."""
        session, there = self._session, self.matrix.operating
        assert there is not None

        def plan() -> Plan[Outcome]:
            yield Move(there)
            return Outcome(self.matrix, {}, "")

        try:
            session.rack.guard.rest_at(standing(session.rack))
        except Unsafe as unfit:
            raise Declined(
                f"The gates cannot start from where they stand: {unfit}. Park first."
            ) from None
        ending = runner.run(plan(), lambda _: None, moves_point=True)
        if ending.status == "done":
            session.stood = there
            session.keep_point(session.point.moved_to(there, self.matrix.run))
            mark_stranded(session.point, "superseded", session.store.save)
            ending.message = self.publish()
        return ending

    def _why_not_its_point(self) -> str | None:
        config = self._session.config
        if self.matrix.operating is None:
            return "it was not recorded"
        if not same_chip(self._kind, config.kind):
            return f"it is from the backend {self._kind}, and the config's is {config.kind}"
        try:
            config.device.at(self.matrix.operating)
        except ValueError as unfit:
            return str(unfit)
        return None

    def _warnings(self) -> list[str]:
        told = []
        if self.moves and not self._with_point:
            told.append(
                "It was measured at another working point, and may not hold here. To go there "
                f"would move {in_words(self.moves, None)}."
            )
        elif self.moves and any(count is not None for count in self.matrix.electrons or ()):
            told.append("The chip may have drifted since it was counted; fill counts again.")
        if not same_chip(self._kind, self._session.config.kind):
            told.append(f"It was measured with another kind of backend: {self._kind}.")
        if self._memory is None:
            told.append("The quota has dropped what track starts from, so send verify before it.")
        return told
