# Two images from one base: `runtime` (agents, controller, dashboard) and `broker` (Mosquitto).
# The base is any Debian with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim-bookworm

# A checkout. The build context may also be an installed package, which keeps these files in other places.
FROM ${BASE} AS source
ARG PROJECT=.
ARG PACKAGE=lambdaplane
ARG SCENARIOS=scenarios
COPY ${PROJECT}/Dockerfile ${PROJECT}/LICENSE ${PROJECT}/README.md ${PROJECT}/constraints.txt ${PROJECT}/pyproject.toml /src/
COPY ${SCENARIOS} /src/scenarios
COPY ${PACKAGE} /src/lambdaplane

FROM ${BASE} AS runtime
ENV PATH=/opt/lambdaplane/bin:$PATH NUMBA_CACHE_DIR=/var/cache/lambdaplane PYTHONUNBUFFERED=1
WORKDIR /var/lib/lambdaplane
ENTRYPOINT ["lambdaplane"]

# The dependencies come first, so that a change to the code does not install them again.
COPY --from=source /src/pyproject.toml /src/constraints.txt /src/
RUN cd /src && python3 -m venv /opt/lambdaplane \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > requirements.txt \
    && pip install --quiet --no-cache-dir -r requirements.txt \
        $(python3 -c "import sys; print('-c constraints.txt' * (sys.version_info < (3, 12)))")

# The annealing kernel is compiled here. Numba's cache names the source's exact time, of which an exported
# image may keep only whole seconds, so that time is made a round one.
COPY --from=source /src /src
RUN rm -rf /src/lambdaplane/recipe /src/lambdaplane/scenarios/bundled \
    && pip install --quiet --no-cache-dir --no-deps --no-compile /src \
    && find /opt/lambdaplane/lib/*/site-packages/lambdaplane -exec touch -d @1000000000 {} + \
    && python3 -m compileall -q /opt/lambdaplane/lib/*/site-packages/lambdaplane \
    && python3 -c "from lambdaplane.controller.consolidate import warm_up; warm_up(); warm_up('any')" \
    && lambdaplane broker --mosquitto-conf --host 0.0.0.0 > /src/mosquitto.conf \
    && useradd --uid 10001 --home-dir /var/lib/lambdaplane lambdaplane \
    && chown -R lambdaplane /var/lib/lambdaplane /var/cache/lambdaplane

# Whatever the plug-ins import.
ARG PACKAGES=
RUN if [ -n "$PACKAGES" ]; then pip install --quiet --no-cache-dir $PACKAGES; fi
USER 10001

FROM ${BASE} AS broker
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends mosquitto \
    && rm -rf /var/lib/apt/lists/*
COPY --from=runtime /src/mosquitto.conf /etc/mosquitto/mosquitto.conf
USER mosquitto
ENTRYPOINT ["/usr/sbin/mosquitto", "-c", "/etc/mosquitto/mosquitto.conf"]

# What a plain `docker build` gives.
FROM runtime
