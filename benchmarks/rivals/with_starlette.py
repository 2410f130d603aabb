"""What one would write without reactag: `python with_starlette.py PORT OUT plain|grouped|reply`.

It answers 200 only when the message's lines are synced. "plain" syncs for each request, on a thread;
"grouped" shares one sync among the requests that wait. "reply" writes nothing, and answers with the lines.
"""

import asyncio
import os
import sys

import orjson
import uvicorn
from lxml import etree
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

port, out, manner = sys.argv[1:]
descriptor = os.open(out, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
parser = etree.XMLParser(resolve_entities=False)
waiting, committing = [], set()


def append(data):
    os.write(descriptor, data)
    os.fdatasync(descriptor)


async def plain(data):
    await asyncio.to_thread(append, data)


async def grouped(data):
    waiting.append((data, synced := asyncio.Future()))
    if not committing:
        committing.add(asyncio.create_task(commit()))
    await synced


async def commit():
    while waiting:
        group, waiting[:] = waiting[:], []
        await asyncio.to_thread(append, b"".join(data for data, _ in group))
        for _, synced in group:
            synced.set_result(None)
    committing.clear()


def line(order):
    record = {
        "id": int(order.get("id")),
        "customer": order.findtext("customer"),
        "total": float(order.findtext("total")),
        "skus": [item.get("sku") for item in order.iterfind("item")],
    }
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)


async def receive(request):
    try:
        data = b"".join(map(line, etree.fromstring(await request.body(), parser).iter("order")))
    except (etree.XMLSyntaxError, TypeError, ValueError) as error:
        return PlainTextResponse(str(error), 422)
    if manner == "reply":
        return Response(data, media_type="application/x-ndjson")
    await (grouped if manner == "grouped" else plain)(data)
    return Response()


app = Starlette(routes=[Route("/", receive, methods=["POST"])])
uvicorn.run(app, host="127.0.0.1", port=int(port), http="httptools", loop="asyncio", log_level="warning")
