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

# Kernels are compiled for the CPU that they run on, into a folder that any user id can write.
ENV NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1
USER 1000:1000
WORKDIR /tmp
CMD ["dvrep", "--help"]
