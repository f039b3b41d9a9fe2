"""The ids of the commands that were accepted, so that none runs twice."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path

from agent.records.disk import sync, write_whole

log = logging.getLogger(__name__)

HEADER = b"orthogate-seen-1"
REMEMBERED = 100_000  # a command a minute for two months, in 10 MB of memory


class Seen:
    """Holds a digest of each id: the same size for any text."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._digests: dict[bytes, None] = {}
        self._behind = True  # the file lacks something
        with suppress(OSError):
            self._digests = dict.fromkeys(path.read_bytes().split()[1:])
            self._behind = not self._digests

    def __contains__(self, id: str) -> bool:
        return _digest(id) in self._digests

    def add(self, id: str) -> None:
        """From here on the id survives a kill; after `flush`, a power cut too."""
        self._digests[_digest(id)] = None
        if len(self._digests) > 2 * REMEMBERED:
            self._digests = dict.fromkeys(list(self._digests)[-REMEMBERED:])
            self._behind = True
        if self._behind:
            return self.catch_up()
        try:
            with self._path.open("ab") as file:
                file.write(b"\n" + _digest(id))  # the newline first, to close a torn line
        except OSError as error:
            log.warning("A command's id is remembered only until the next start: %s", error)
            self._behind = True

    def catch_up(self) -> None:
        """Write the ids that a full disk did not take."""
        if self._behind:
            with suppress(OSError):
                write_whole(self._path, b"\n".join([HEADER, *self._digests]))
                self._behind = False

    def flush(self) -> None:
        sync(self._path)


def _digest(id: str) -> bytes:
    return hashlib.sha256(id.encode(errors="surrogatepass")).hexdigest()[:32].encode()
