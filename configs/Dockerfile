# From the top of a checkout:
#
#   docker build --file configs/Dockerfile --tag reactag .
#   docker run --stop-timeout 40 --volume reactag:/var/lib/reactag --publish 127.0.0.1:9464:9464 reactag
#
# Mount your own pipeline at /etc/reactag/daemon.yaml. The timeout must be longer than --drain.

FROM python:3.13-slim AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
ARG EXTRAS=serve,sql,postgres,http,parquet,nats,kafka,amqp,stomp,mqtt
COPY pyproject.toml setup.py MANIFEST.in README.md /source/
COPY reactag /source/reactag
RUN python -m venv /opt/reactag && /opt/reactag/bin/pip install --no-cache-dir "/source[$EXTRAS]"

FROM python:3.13-slim
RUN useradd --system --uid 999 reactag && install --directory --owner reactag /var/lib/reactag
COPY --from=build /opt/reactag /opt/reactag
COPY configs/daemon.yaml /etc/reactag/daemon.yaml
ENV PATH=/opt/reactag/bin:$PATH STATE_DIRECTORY=/var/lib/reactag DATABASE_URL=sqlite:////var/lib/reactag/orders.db
USER 999
WORKDIR /var/lib/reactag
VOLUME /var/lib/reactag
EXPOSE 9464
# Restarting mends no outage, so this asks /healthz. Give /readyz to a load balancer.
HEALTHCHECK CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["reactag"]
CMD ["serve", "/etc/reactag/daemon.yaml", "--admin", "0.0.0.0:9464"]
