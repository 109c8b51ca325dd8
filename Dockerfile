FROM python:3.12-slim AS build
# Kernels are compiled with AVX2 and for any processor, and a start takes the best that it can run.
ENV SMILECAL_CACHE_DIR=/opt/smilecal/cache
# "[cluster]" adds Dask.
ARG EXTRAS=""
WORKDIR /opt/source
COPY pyproject.toml constraints.txt hatch_build.py README.md ./
COPY smilecal smilecal
COPY app app
COPY pricing pricing
COPY schemas schemas
RUN python -m venv /opt/smilecal/venv \
 && /opt/smilecal/venv/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}" \
 && /opt/smilecal/venv/bin/smilecal compile --portable \
 && rm -r /opt/smilecal/cache/locks \
 && chmod -R a+rX /opt/smilecal/cache \
 && /opt/smilecal/venv/bin/pip uninstall --yes pip \
 && find /opt/smilecal/venv -type d -name tests -prune -exec rm -r {} +

FROM python:3.12-slim
ENV SMILECAL_CACHE_DIR=/opt/smilecal/cache
ENV SMILECAL_HOST=0.0.0.0 SMILECAL_PORT=8000 PATH=/opt/smilecal/venv/bin:$PATH
COPY --from=build /opt/smilecal/venv /opt/smilecal/venv
COPY --from=build /opt/smilecal/cache /opt/smilecal/cache
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', os.environ['SMILECAL_PORT']); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["smilecal"]
CMD ["serve"]
