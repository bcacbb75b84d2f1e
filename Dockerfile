# The service. docs/deployment.md says how to run it, and what of this file was tried.
FROM python:3.11-slim

ENV ZONEWISE_HOME=/data ZONEWISE_CACHE=/var/cache/zonewise PIP_NO_CACHE_DIR=1

# Serving never imports torch, but the package depends on it, and PyPI's build brings gigabytes of CUDA.
RUN pip install "torch>=2.6,<2.14" --index-url https://download.pytorch.org/whl/cpu
COPY . /src
RUN pip install /src \
    && useradd --system --uid 10001 zonewise \
    && install -d -o zonewise /data /var/cache/zonewise

USER 10001
WORKDIR /data
# Compile now, so that a container on the same kind of processor is ready in seconds.
RUN python -m zonewise.warm_up

EXPOSE 8021
HEALTHCHECK --start-period=5m \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8021/readyz', timeout=5)"]
# On this address the service refuses to start without ZONEWISE_API_KEY.
ENTRYPOINT ["zonewise", "serve", "--host", "0.0.0.0"]
