# For replay and evaluation: no sound device and no LSL. From the repository's root:
#   docker build -f deploy/Dockerfile -t aadstream .
#   docker run --rm --network none --user "$(id -u)" -v "$PWD":/data aadstream replay run.edf --model model.onnx --out run
FROM python:3.11 AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY aadstream /source/aadstream
RUN python -m venv /opt/aadstream \
 && /opt/aadstream/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[score,cluster]"

FROM python:3.11-slim
COPY --from=build /opt/aadstream /opt/aadstream
COPY models /opt/aadstream/models
COPY replay /opt/aadstream/replay
ENV PATH=/opt/aadstream/bin:$PATH HOME=/tmp
WORKDIR /data
USER 1000
ENTRYPOINT ["aadstream"]
