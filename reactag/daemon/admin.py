"""The admin server: `/healthz`, `/readyz` and `/metrics`. It shows no secret, and changes nothing."""

from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from reactag import log
from reactag.component.service import BUCKETS
from reactag.connectors.base.listener import bind
from reactag.connectors.http.webserver import WebServer
from reactag.daemon.supervisor import Supervisor

_CONNECTIONS, _IDLE = 64, 120.0
_OUTCOMES = ("delivered", "refused", "turned_away")
_Figure = Callable[[Supervisor], float | None]
_COUNTERS: dict[str, tuple[str, _Figure]] = {
    "received_bytes": ("Bytes of messages, as they came.", lambda each: each.tally.nbytes),
    "dead_letters": ("Messages set aside.", lambda each: each.tally.dead_letters),
    "commits": ("Groups of messages made durable by a sink.", lambda each: each.tally.commits),
    "retries": ("Failed tries to reach a source or sink.", lambda each: each.tally.retries),
    "tls_failures": ("TLS handshakes with clients that failed.", lambda each: each.tally.tls_failures),
    "restarts": ("Times that the pipeline was started again after failing.", lambda each: each.restarts),
    "reloads": ("Times that the pipeline was replaced.", lambda each: each.reloads),
    "failed_reloads": ("Times that a new pipeline was bad.", lambda each: each.failed_reloads),
}
_GAUGES: dict[str, tuple[str, _Figure]] = {
    "ready": ("1 if every step is connected and no message is stuck.", lambda each: not each.troubles),
    "in_flight": ("Messages that wait for the sinks.", lambda each: each.tally.in_flight),
    "backlog": ("Messages that wait at the source, where it can tell.", lambda each: each.backlog),
    "oldest_message_seconds": (
        "How long the oldest message in flight has waited.",
        lambda each: each.oldest_message_seconds,
    ),
    "last_delivery_timestamp_seconds": (
        "When a message was last delivered; 0 if none has been.",
        lambda each: each.tally.last_delivery,
    ),
}


@asynccontextmanager
async def administering(address: tuple[str, int], pipelines: Sequence[Supervisor]) -> AsyncIterator[None]:
    registry = CollectorRegistry()
    registry.register(_Figures(pipelines))
    ProcessCollector(registry=registry)

    async def health(_: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readiness(_: Request) -> Response:
        troubles = {each.name: list(map(log.redact, each.troubles)) for each in pipelines}
        is_ready = not any(troubles.values())
        return JSONResponse({"ready": is_ready, "pipelines": troubles}, 200 if is_ready else 503)

    async def metrics(request: Request) -> Response:
        encode, media_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"Content-Type": media_type})

    routes = [Route("/healthz", health), Route("/readyz", readiness), Route("/metrics", metrics)]
    bound = bind(address)
    log.info("admin server listening", host=address[0], port=bound.getsockname()[1])
    async with WebServer(Starlette(routes=routes), _CONNECTIONS, _IDLE).serving(bound):
        yield


class _Figures(Collector):
    """Reads the pipelines' plain counters at each scrape, so that counting a message needs no lock."""

    def __init__(self, pipelines: Sequence[Supervisor]) -> None:
        self._pipelines = pipelines

    def collect(self) -> Iterator[Metric]:
        for make, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (meaning, figure) in table.items():
                family = make(f"reactag_{name}", meaning, labels=["pipeline"])
                for pipeline in self._pipelines:
                    if (value := figure(pipeline)) is not None:
                        family.add_metric([pipeline.name], value)
                yield family
        yield from self._messages()
        yield from self._steps()

    def _messages(self) -> Iterator[Metric]:
        outcomes = CounterMetricFamily("reactag_messages", "By outcome.", labels=["pipeline", "outcome"])
        latency = HistogramMetricFamily(
            "reactag_message_seconds", "From a message's last byte until it is durable.", labels=["pipeline"]
        )
        for pipeline in self._pipelines:
            tally = pipeline.tally
            for outcome in _OUTCOMES:
                outcomes.add_metric([pipeline.name, outcome], tally.outcomes[outcome])
            buckets = zip([*map(str, BUCKETS), "+Inf"], accumulate(tally.latencies), strict=True)
            latency.add_metric([pipeline.name], list(buckets), tally.seconds)
        yield from (outcomes, latency)

    def _steps(self) -> Iterator[Metric]:
        for field, meaning in (("records_in", "Records taken."), ("records_out", "Records given.")):
            family = CounterMetricFamily(
                f"reactag_step_{field}", meaning, labels=["pipeline", "number", "step"]
            )
            for pipeline in self._pipelines:
                for number, step in enumerate(pipeline.report.steps, 1):
                    family.add_metric([pipeline.name, str(number), step.step], getattr(step, field))
            yield family
