"""The sending end of every source that acknowledges, for the shared cases and the crash rounds.

A feed is a context manager for its server, and each `fresh()` starts an empty queue on that. `send` returns
once the message is the source's to keep, and never sends it again after that.
"""

import asyncio
import os
import threading
from collections import deque
from contextlib import ExitStack, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from unittest.mock import patch

import httpx

import reactag as rt
from reactag.component.options import Context
from reactag.connectors.base.connection import connected
from reactag.plugin import Message
from tests.daemon import servers
from tests.servers import free_port

_numbers = count(1)


class Feed:
    server_class = None
    is_heavy = False
    """Its server takes seconds to start."""
    knows_backlog = True
    by_record = False

    def __init__(self, folder):
        self.folder, self.stack, self.server = folder, ExitStack(), None

    @classmethod
    def absence(cls):
        return cls.server_class and cls.server_class.absence()

    def __enter__(self):
        with self.stack:
            if self.server_class:
                self.server = self.stack.enter_context(self.server_class(self.folder / "server"))
            self.prepare()
            self.stack = self.stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def prepare(self):
        pass

    async def fresh(self):
        """Set `options` to the step, as YAML would have it, that reads a new and empty queue."""
        self.name = f"q{next(_numbers)}"
        self.options = await self.make()

    def source(self, **more):
        (name, argument), *options = self.options.items()
        return getattr(rt, name)(argument, **dict(options), **more)

    @property
    def breakable(self):
        """What to `crash` and `start` for an outage of the source, if it can have one."""
        return self.server

    async def close(self):
        pass


class Spool(Feed):
    more = ()

    async def make(self):
        self.spool = self.folder / self.name
        self.spool.mkdir()
        return {"watch": str(self.spool), "settle": 0, **dict(self.more)}

    async def send(self, body):
        self.subject = f"{next(_numbers):09}.xml"
        (self.spool / "new.part").write_bytes(body)
        (self.spool / "new.part").rename(self.spool / self.subject)


class SpoolByRecord(Spool):
    more, by_record = (("unit", "record"),), True


class SpoolWithState(Spool):
    async def make(self):
        return await super().make() | {"state": str(self.folder / f"{self.name}.state")}


class Sftp(Spool):
    server_class, is_heavy = servers.Sftp, True

    def prepare(self):
        """So that the client finds no keys of the user's to try."""
        self.stack.enter_context(patch.dict(os.environ, HOME=str(self.folder), SSH_AUTH_SOCK=""))

    async def make(self):
        self.spool = self.server.root / self.name
        self.spool.mkdir()
        return {
            "watch": f"sftp://me:hunter2@127.0.0.1:{self.server.port}/{self.name}",
            "settle": 0,
            "every": 0.05,
        }


class S3(Feed):
    server_class, is_heavy = servers.Moto, True

    def prepare(self):
        import boto3

        self.proxy = self.stack.enter_context(servers.Proxy(self.server.port))
        environment = servers.S3_ENVIRONMENT | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.proxy.port}"}
        self.stack.enter_context(patch.dict(os.environ, environment))
        self.client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{self.server.port}")

    @property
    def breakable(self):
        return self.proxy

    async def make(self):
        self.bucket = f"bucket-{self.name}"
        self.client.create_bucket(Bucket=self.bucket)
        return {"watch": f"s3://{self.bucket}/in", "every": 0.1}

    async def send(self, body):
        self.subject = f"{next(_numbers):09}.xml"
        await asyncio.to_thread(
            self.client.put_object, Bucket=self.bucket, Key=f"in/{self.subject}", Body=body
        )


class Http(Feed):
    """A client that sends each request again until it is answered, one after another."""

    knows_backlog, subject = False, "/in"

    async def make(self):
        self._url, self._unanswered = f"http://127.0.0.1:{free_port()}/in", asyncio.Queue()
        self._clients = [asyncio.create_task(self._keep_posting())]
        return {"listen": self._url}

    async def send(self, body):
        self._unanswered.put_nowait(body)

    def add_clients(self, number):
        self._clients += (asyncio.create_task(self._keep_posting()) for _ in range(number))

    async def _keep_posting(self):
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=None) as client:
            while body := await self._unanswered.get():
                while True:
                    with suppress(httpx.TransportError):
                        if (await client.post(self._url, content=body)).status_code in (200, 422):
                            break
                    await asyncio.sleep(0.05)

    async def close(self):
        for client in self._clients:
            client.cancel()
        await asyncio.wait(self._clients)


class Poll(Feed):
    """A feed that shows one message, and goes on to the next once a client says that it has that one."""

    knows_backlog = False

    def prepare(self):
        feed, lock = self, threading.Lock()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with lock:
                    known = self.headers["If-None-Match"]
                    if feed.queue and feed.queue[0][0] == known:
                        feed.queue.popleft()
                    tag, body = feed.queue[0] if feed.queue else (None, b"")
                with suppress(OSError):
                    self.send_response(200 if tag else 304 if known else 204)
                    self.send_header("ETag", tag or known or '""')
                    self.send_header("Content-Length", len(body))
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        server = self.stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.stack.callback(server.shutdown)
        self.server = self.stack.enter_context(servers.Proxy(server.server_port))

    async def make(self):
        self.queue, self.subject = deque(), f"http://127.0.0.1:{self.server.port}/{self.name}"
        return {"poll": self.subject, "every": 0.01, "state": str(self.folder / f"{self.name}.state")}

    async def send(self, body):
        self.queue.append((f'"{next(_numbers)}"', body))


class Brokered(Feed):
    """It sends through reactag's own publisher, whose confirmations are thus put to the test too."""

    settings = ()

    async def make(self):
        self.subject, self._connection = self.name, None
        self.url = await self.make_queue()
        self.broker = rt.publish(self.url).steps[0].broker(self.url, Context(), consumes=False)
        return {"consume": self.url, **({"settings": dict(self.settings)} if self.settings else {})}

    async def send(self, body):
        message = Message(body, self.name, f"{self.name}-{next(_numbers)}")
        for _ in range(1000):
            with suppress(rt.Retry, OSError, *self.broker.faults):
                if not self._connection:
                    self._connection = connected(partial(self.broker.publisher, self.broker), "test")
                    self._publisher = await self._connection.__aenter__()
                    await self._publisher.open()
                await self._publisher.check([message])
                return await self._publisher.publish([message])
            await self.close()
            await asyncio.sleep(0.1)
        raise TimeoutError("the broker never came back")

    async def close(self):
        if connection := self._connection:
            self._connection = None
            await connection.__aexit__(None, None, None)


class Nats(Brokered):
    server_class = servers.Nats

    async def make_queue(self):
        """With a short wait before redelivery."""
        async with self.server.streams() as streams:
            await streams.add_stream(name=self.name, subjects=[self.name])
            options = {"filter_subject": self.name, "ack_policy": "explicit", "ack_wait": 1.5}
            await streams.add_consumer(self.name, durable_name=f"reactag-{self.name}", **options)
        return f"{self.server.url}/{self.name}"


class Kafka(Brokered):
    server_class, is_heavy = servers.Tansu, True
    settings = (
        ("session.timeout.ms", 1000),
        ("heartbeat.interval.ms", 200),
        ("auto.commit.interval.ms", 50),
        ("fetch.wait.max.ms", 50),
    )

    @property
    def breakable(self):
        return self.server.proxy

    async def make_queue(self):
        await asyncio.to_thread(self.server.make_topic, self.name)
        return f"kafka://{self.server.address}/{self.name}"

    async def make(self):
        return await super().make() | {"group": self.name}


class Amqp(Brokered):
    server_class, is_heavy = servers.RabbitMq, True

    async def make_queue(self):
        return f"amqp://guest:guest@127.0.0.1:{self.server.port}/{self.name}"


class Stomp(Brokered):
    server_class, is_heavy, knows_backlog = servers.ActiveMq, True, False

    async def make_queue(self):
        self.subject = f"/queue/{self.name}"
        return f"stomp://127.0.0.1:{self.server.port}/queue/{self.name}"

    async def make(self):
        options = await super().make()
        self.name = self.broker.topic
        return options


class Mqtt(Brokered):
    server_class, knows_backlog = servers.Mosquitto, False

    async def make_queue(self):
        """The broker keeps messages only for a session that has subscribed."""
        url = f"mqtt://127.0.0.1:{self.server.port}/{self.name}"
        broker = rt.consume(url).steps[0].broker(url, Context(), consumes=True)
        async with connected(partial(broker.consumer, broker, group="reactag", window=1), "test") as consumer:
            await consumer.open()
        return url


FEEDS = {
    "watch": Spool,
    "watch-records": SpoolByRecord,
    "watch-state": SpoolWithState,
    "s3": S3,
    "sftp": Sftp,
    "http": Http,
    "poll": Poll,
    "nats": Nats,
    "kafka": Kafka,
    "amqp": Amqp,
    "stomp": Stomp,
    "mqtt": Mqtt,
}
