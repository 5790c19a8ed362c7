# One image for every part. Build it from the top of the repository:
#   docker build --file deploy/Dockerfile --tag gmxb .
FROM python:3.12-slim AS install
RUN python -m venv /opt/gmxb
WORKDIR /source
COPY pyproject.toml README.md requirements.lock ./
COPY data data
COPY flows flows
COPY gmxb gmxb
COPY pipeline pipeline
COPY pricers pricers
RUN /opt/gmxb/bin/pip install --no-cache-dir --constraint requirements.lock ".[s3]"

FROM python:3.12-slim
ARG UID=1000
RUN useradd --create-home --uid ${UID} gmxb && install --directory --owner gmxb /tls /inputs /results
COPY --from=install /opt/gmxb /opt/gmxb
ENV PATH=/opt/gmxb/bin:${PATH} \
    PYTHONUNBUFFERED=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    PREFECT_UI_STATIC_DIRECTORY=/home/gmxb/ui
USER ${UID}
WORKDIR /home/gmxb
RUN gmxb compile-kernels
CMD ["gmxb", "--help"]
