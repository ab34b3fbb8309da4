# Build from the repository's root: docker build -f docker/Dockerfile -t batjoint .
FROM python:3.11-bookworm AS build
COPY pyproject.toml README.md LICENSE /source/
COPY batjoint /source/batjoint
RUN python -m venv /opt/batjoint && /opt/batjoint/bin/pip install --no-cache-dir "/source[sorting]"

FROM python:3.11-slim-bookworm
# Choose the id of an account that may read the raw data.
ARG UID=1000
RUN useradd --create-home --uid "$UID" batjoint \
    && install -d -o batjoint /lab /cache /backups
COPY --from=build /opt/batjoint /opt/batjoint
COPY --chmod=755 docker/set-up-lab.sh /usr/local/bin/set-up-lab
ENV PATH=/opt/batjoint/bin:$PATH BATJOINT_LAB=/lab NUMBA_CACHE_DIR=/cache/numba MPLCONFIGDIR=/cache/matplotlib
USER batjoint
WORKDIR /lab
ENTRYPOINT ["batjoint"]
CMD ["--help"]
