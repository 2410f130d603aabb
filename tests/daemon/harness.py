"""Runs flows that serve: in this process, or as `reactag serve`. Every server is on a free loopback port."""

import asyncio
import json
import signal
import ssl
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress

import httpx
import trustme

import reactag as rt
from reactag.api.execution import execute
from reactag.api.flow import common_settings
from reactag.component.service import Service
from reactag.runtime.planner import plan
from tests.servers import free_port

PATIENCE = 60
ANYWHERE = "http://127.0.0.1:0"
ORDERS = rt.extract("order", fields={"id": {"path": "@id", "type": "int"}})


def orders(*ids):
    return f"<orders>{''.join(f'<order id={str(each)!r}/>' for each in ids)}</orders>".encode()


def lines(path):
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


def ids(path):
    return [line["id"] for line in lines(path)]


def certified(folder):
    """A server's option `tls`, and a client's context that trusts it. The authority is in ca.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    return {"cert": folder / "server.pem"}, ssl.create_default_context(cafile=folder / "ca.pem")


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not (result := condition()):  # noqa: ASYNC110 - what it waits for gives no signal
            await asyncio.sleep(0.01)
    return result


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return result


class Run:
    def __init__(self, flows):
        self.service = Service(sockets={})
        self.tally = self.service.tally
        self.task = asyncio.create_task(execute(plan(flows, common_settings(flows)), service=self.service))

    @property
    def port(self):
        (bound,) = self.service.sockets.values()
        return bound.getsockname()[1]

    async def post(self, body, path="/", **options):
        return await self.client.post(f"http://127.0.0.1:{self.port}{path}", content=body, **options)

    async def cancel(self):
        self.task.cancel()
        await asyncio.wait([self.task])
        for bound in self.service.sockets.values():
            bound.close()

    async def connect(self, **options):
        return await asyncio.open_connection("127.0.0.1", self.port, **options)


@asynccontextmanager
async def serving(*flows, ready=True):
    """Leaving drains it."""
    run = Run(flows)
    try:
        await until(lambda: run.task.done() or (run.service.started.is_set() if ready else run.tally.retries))
        if run.task.done():
            run.task.result()
        async with httpx.AsyncClient(timeout=PATIENCE, trust_env=False, verify=False) as run.client:
            yield run
        run.service.stopping.set()
        await asyncio.wait_for(run.task, PATIENCE)
    finally:
        await run.cancel()


class Daemon:
    """`reactag serve`, as a context manager. It may be killed and started again."""

    def __init__(self, folder, *arguments, log="daemon.log"):
        self._folder, self._arguments, self._log = folder, arguments, folder / log
        self.admin = f"127.0.0.1:{free_port()}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [sys.executable, "-m", "reactag", "serve", *self._arguments, "--admin", self.admin]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self._folder, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def get(self, path):
        assert self.process.poll() is None, self._log.is_file() and self._log.read_text()
        with suppress(httpx.TransportError):
            return httpx.get(f"http://{self.admin}{path}", trust_env=False, verify=False)
        return httpx.Response(599)

    def wait_ready(self):
        wait_until(lambda: self.get("/readyz").status_code == 200)

    def metric(self, name):
        found = [line for line in self.get("/metrics").text.splitlines() if line.startswith(name)]
        return sum(float(line.rpartition(" ")[2]) for line in found)

    def events(self, words=""):
        return [line for line in lines(self._log) if words in line["event"]]
