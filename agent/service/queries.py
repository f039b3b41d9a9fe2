"""Answers the live page's questions about stored runs. A query changes nothing."""

import asyncio
import base64
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from subprocess import DEVNULL, PIPE

from agent.records.run_folder import RESULT, StoredRun
from agent.running.requests import Declined
from agent.running.session import Session
from agent.service.link import Link
from orthogate.messages import decode, encode

PIECE = 60_000  # characters of an answer in one message: small enough for any broker
REPORT_SECONDS = 120  # that of a hundred dots takes about ten


async def answer_queries(session: Session, link: Link) -> None:
    while True:
        query = decode(await link.queries.get())
        id = query.get("id")
        try:
            run = await asyncio.to_thread(session.stored, str(query.get("run")))
            content = await _content(run, query.get("ask"))
            packed = base64.b64encode(await asyncio.to_thread(zlib.compress, content)).decode()
        except (Declined, OSError) as error:
            await link.answer(encode({"id": id, "refusal": str(error)}))
            continue
        pieces = range(0, len(packed), PIECE)
        for number, first in enumerate(pieces):
            piece = {"piece": number, "pieces": len(pieces), "data": packed[first : first + PIECE]}
            await link.answer(encode({"id": id, **piece}))


async def _content(run: StoredRun, ask: object) -> bytes:
    if ask == "result":
        return await asyncio.to_thread((run.folder / RESULT).read_bytes)
    if ask == "report":
        return await _report(run)
    raise Declined("ask must be result or report.")


async def _report(run: StoredRun) -> bytes:
    """Another process draws it, since a thread would take turns with the run under way."""
    with tempfile.TemporaryDirectory(prefix="orthogate-") as folder:
        page = Path(folder, "report.html")
        # The selector loop has no subprocesses of its own on Windows.
        with await asyncio.to_thread(_start_report, run, page) as drawing:
            try:
                _, said = await asyncio.to_thread(drawing.communicate, timeout=REPORT_SECONDS)
            except subprocess.TimeoutExpired:
                said = b"it took too long."
            finally:
                drawing.kill()
        if drawing.returncode:
            cause = said.decode(errors="replace").strip().rpartition("\n")[2]
            raise Declined(f"The report could not be drawn: {cause}")
        return await asyncio.to_thread(page.read_bytes)


def _start_report(run: StoredRun, page: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "agent", "report", str(run.folder.absolute()), "-o", str(page)]
    installed = Path(__file__).parents[2]
    return subprocess.Popen(command, stdout=DEVNULL, stderr=PIPE, cwd=installed)
