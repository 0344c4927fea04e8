# From the root of the clone:
#   docker build -f configs/Dockerfile -t rope-stream .
#   docker run -d --restart unless-stopped --env-file passwords -p 127.0.0.1:8750:8750 \
#     -v "$PWD/cameras.toml:/etc/rope-stream/cameras.toml:ro" -v recordings:/recordings rope-stream
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY rope_stream /source/rope_stream
COPY configs/entrypoint.sh /entrypoint.sh
RUN pip install --no-cache-dir /source \
    && useradd --system --create-home rope-stream \
    && install -d -o rope-stream /recordings

USER rope-stream
ENV NUMBA_CACHE_DIR=/home/rope-stream/kernels
VOLUME /recordings
EXPOSE 8750
# The first start compiles the kernels.
HEALTHCHECK --start-period=90s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8750/healthz', timeout=5)"]
ENTRYPOINT ["sh", "/entrypoint.sh"]
CMD ["record", "--config", "/etc/rope-stream/cameras.toml", "-o", "/recordings", \
     "--web", "--host", "0.0.0.0", "--port", "8750"]
