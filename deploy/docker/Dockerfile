# From the repository's root: docker build -f deploy/docker/Dockerfile -t flowd .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY flowd flowd
COPY simulators simulators
RUN python -m venv /opt/flowd && /opt/flowd/bin/pip install --no-cache-dir -c requirements.txt .
# As in the Debian package, every kernel is compiled for any processor of the architecture.
RUN /opt/flowd/bin/flowd compile --portable && /opt/flowd/bin/flowd self-test

FROM python:3.11-slim
COPY --from=build /opt/flowd /opt/flowd
RUN useradd --system --uid 10001 --groups dialout flowd \
    && install -d -o flowd /var/lib/flowd /etc/flowd/data /var/cache/flowd
ENV PATH=/opt/flowd/bin:$PATH NUMBA_CACHE_DIR=/var/cache/flowd XDG_CACHE_HOME=/var/cache/flowd
USER flowd
VOLUME ["/var/lib/flowd", "/var/cache/flowd"]
ENTRYPOINT ["flowd"]
CMD ["run", "/etc/flowd/station.toml", "--fall-back"]
