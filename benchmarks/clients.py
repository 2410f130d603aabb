"""A bounded load of HTTP requests on loopback, from clients that cost far less than any server."""

import selectors
import socket
from time import perf_counter


def message(number, orders=1):
    """About 230 bytes for each order."""
    items = "".join(f'<item sku="S-{number % 97 + each}" quantity="{each + 1}"/>' for each in range(3))
    order = (
        f'<order id="{number}"><customer>Customer {number % 1000}</customer>{items}'
        f"<note>Leave it at the door.</note><total>{number % 500}.25</total></order>"
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<orders>{order * orders}</orders>'.encode()


def post_all(port, bodies, clients):
    """Each client sends its next request when its last is answered. Yield each status, latency and body."""
    bodies, selector = iter(bodies), selectors.DefaultSelector()
    sent, received = {}, {}

    def send_next(client):
        if (body := next(bodies, None)) is None:
            selector.unregister(client)
            client.close()
            return
        sent[client], received[client] = perf_counter(), b""
        client.sendall(
            b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
        )

    for _ in range(clients):
        client = socket.create_connection(("127.0.0.1", port))
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        selector.register(client, selectors.EVENT_READ)
        send_next(client)
    while selector.get_map():
        if not (ready := selector.select(60)):
            raise TimeoutError("the server does not answer")
        for key, _ in ready:
            client = key.fileobj
            if not (data := client.recv(65536)):
                raise ConnectionError("the server closed the connection")
            received[client] += data
            head, ended, body = received[client].partition(b"\r\n\r\n")
            if ended and len(body) == int(head.partition(b"content-length: ")[2].split(b"\r")[0]):
                yield int(head[9:12]), perf_counter() - sent[client], body
                send_next(client)
