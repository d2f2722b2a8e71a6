# Mutual TLS for compose.yaml. $DVREP_TLS is a folder with ca.pem, cert.pem and key.pem:
#
#     docker compose -f deploy/compose.yaml -f deploy/compose.tls.yaml up --exit-code-from job
x-tls: &tls
  environment:
    DASK_SCHEDULER_ADDRESS: tls://scheduler:8786
    DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME: tls
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  volumes:
    - ${DVREP_TLS:?the folder that holds ca.pem, cert.pem and key.pem}:/tls:ro

services:
  scheduler: *tls
  worker: *tls
  job: *tls
