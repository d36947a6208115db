# Two images from one base: `runtime` (agents, controller, dashboard) and `broker` (Mosquitto).
# The base is any Debian with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS runtime
# Where things are in the build context. These suit a checkout; an installed package has its own places.
ARG PROJECT=.
ARG PACKAGE=lambdaplane
ARG SCENARIOS=scenarios
ENV PATH=/opt/lambdaplane/bin:$PATH NUMBA_CACHE_DIR=/var/cache/lambdaplane PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --create-home --home-dir /var/lib/lambdaplane lambdaplane \
    && install -d -o lambdaplane /var/cache/lambdaplane \
    && python3 -m venv /opt/lambdaplane

# The dependencies come first, so that a change to the code does not install them again.
WORKDIR /usr/src/lambdaplane
COPY ${PROJECT}/pyproject.toml ${PROJECT}/constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > requirements.txt \
    && pip install --quiet --no-cache-dir -r requirements.txt \
        $(python -c "import sys; print('-c constraints.txt' * (sys.version_info < (3, 12)))")

COPY ${PROJECT}/Dockerfile ${PROJECT}/README.md ${PROJECT}/LICENSE ./
COPY ${SCENARIOS} scenarios
COPY ${PACKAGE} lambdaplane
# Numba's cache names the source's exact time, of which an exported image may keep only whole seconds.
RUN rm -rf lambdaplane/recipe lambdaplane/scenarios/bundled \
    && pip install --quiet --no-cache-dir --no-deps --no-compile . \
    && find /opt/lambdaplane/lib/*/site-packages/lambdaplane -exec touch -d @1000000000 {} + \
    && python -m compileall -q /opt/lambdaplane/lib/*/site-packages/lambdaplane

USER 10001
WORKDIR /var/lib/lambdaplane
RUN python -c "from lambdaplane.controller.consolidate import warm_up; warm_up()" \
    && lambdaplane broker --mosquitto-conf --host 0.0.0.0 > mosquitto.conf
ENTRYPOINT ["lambdaplane"]

FROM ${BASE} AS broker
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/*
COPY --from=runtime /var/lib/lambdaplane/mosquitto.conf /etc/mosquitto/mosquitto.conf
USER mosquitto
EXPOSE 1883
ENTRYPOINT ["/usr/sbin/mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"]

# What a plain `docker build` gives.
FROM runtime
