FROM python:3.11-slim-bookworm

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[dask,deploy,postgres,s3]' \
    && useradd --create-home --uid 1000 subs \
    && install --directory --owner subs /out /dagster /home/subs/.cache \
    && install --mode 644 /source/deploy/dagster.yaml /source/deploy/workspace.yaml /dagster \
    && rm -r /source

USER subs
WORKDIR /dagster
ENV DAGSTER_HOME=/dagster
