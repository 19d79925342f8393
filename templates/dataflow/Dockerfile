# One image is both the flex template's launcher and Dataflow's worker. build_and_launch.sh builds it.
ARG BEAM_VERSION=2.78.0
# The base image that Google publishes for Python 3.11 flex templates.
ARG LAUNCHER_IMAGE

FROM ${LAUNCHER_IMAGE} AS launcher

FROM apache/beam_python3.11_sdk:${BEAM_VERSION}
ARG BEAM_VERSION
COPY --from=launcher /opt/google/dataflow/python_template_launcher /opt/google/dataflow/python_template_launcher

COPY pyproject.toml README.md /src/
COPY pipeline /src/pipeline
COPY transforms /src/transforms
RUN pip install --no-cache-dir "/src[gcp,aws]" "apache-beam==${BEAM_VERSION}" && rm -r /src

# numba's cache is specific to a processor. Naming one with AVX2 and FMA lets every worker use what the build compiled.
ENV NUMBA_CACHE_DIR=/opt/numba NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma
COPY templates/dataflow/launcher.py templates/dataflow/warm.py /template/
RUN mkdir /opt/numba && python /template/warm.py && chmod -R a+rwX /opt/numba

ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/launcher.py
ENTRYPOINT ["/opt/apache/beam/boot"]
