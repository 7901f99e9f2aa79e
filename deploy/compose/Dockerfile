FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/mebrat
COPY requirements/runtime.txt /source/requirements/
RUN /opt/mebrat/bin/pip install --no-cache-dir --no-deps --require-hashes --only-binary :all: \
    -r /source/requirements/runtime.txt
COPY . /source
RUN /opt/mebrat/bin/pip install --no-cache-dir --no-deps /source
ARG VILLAGE=menko-toli
RUN mkdir /etc/mebrat && /opt/mebrat/bin/python /source/deploy/compose/make_site.py "$VILLAGE" /etc/mebrat/site.toml

FROM python:3.11-slim-bookworm
RUN useradd --system --user-group --home-dir /var/lib/mebrat mebrat && install -d -o mebrat -g mebrat /var/lib/mebrat
COPY --from=build /opt/mebrat /opt/mebrat
COPY --from=build /etc/mebrat /etc/mebrat
ENV PATH=/opt/mebrat/bin:$PATH
USER mebrat
CMD ["mebrat", "run", "/etc/mebrat/site.toml", "--state-dir", "/var/lib/mebrat"]
