# One image for the scheduler, the workers and the job. From the root of a clone:
#
#     docker build -f deploy/Dockerfile -t dvrep:0.1.0 .
#
# dvrep is under the MIT licence, but the image also holds GUDHI, whose wheel includes GPLv3 code
# through CGAL. Whoever distributes the image must meet the terms of the GPLv3 for that code.
FROM python:3.11-slim

ARG EXTRAS=s3,zarr
COPY . /src
RUN pip install --no-cache-dir "/src[${EXTRAS}]" \
    && useradd --uid 1000 --user-group --create-home dvrep

ENV NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /tmp
# These kernels serve this user id on the kind of CPU that builds the image. Any other compiles its own on
# first use, so every user id may write to the folder.
RUN dvrep compile && find "$NUMBA_CACHE_DIR" -type d -exec chmod 1777 {} +
CMD ["dvrep", "--help"]
