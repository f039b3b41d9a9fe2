"""The jobs: the one table that the command line, MQTT, the client, notebooks and the page read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class JobKind:
    name: str
    summary: str
    keys: tuple[str, ...]  # what a command may hold beside `id` and `action`
    moves: bool | str = False  # whether it moves the working point, or the key that makes it
    needs_g: bool = False  # it cannot start without a stored matrix
    aliases: tuple[str, ...] = ()

    def moves_point(self, asked: object) -> bool:
        """Whether the job moves the working point, given an object that has its keys."""
        return bool(getattr(asked, self.moves)) if isinstance(self.moves, str) else self.moves


JOBS = {
    job.name: job
    for job in (
        JobKind("tune", "Measure G.", ("dots", "here")),
        JobKind("verify", "Test the published G, and correct it.", ("here", "guess")),
        JobKind(
            "track",
            "Check G again and again, and measure the rows that have moved.",
            ("every", "centre"),
            moves="centre",
            needs_g=True,
        ),
        JobKind(
            "centre",
            "Put each dot in the middle of its charge state, and each sensor on its flank.",
            ("here",),
            moves=True,
            aliases=("center",),
        ),
        JobKind(
            "fill",
            "Count each dot's electrons or holes, go to the state asked for, and measure G there.",
            ("electrons", "here"),
            moves=True,
        ),
        JobKind(
            "couple",
            "Measure lever arms, tunnel couplings and the barriers' rows, or set the couplings.",
            ("to", "here"),
            moves="to",
        ),
    )
}
# Every spelling of a job, with its name in the table.
SPELLINGS = {word: job.name for job in JOBS.values() for word in (job.name, *job.aliases)}
