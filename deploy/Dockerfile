# Build the package first, on Linux: ./caravan package
FROM debian:stable-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates libstdc++6 && rm -rf /var/lib/apt/lists/* \
  && useradd --create-home caravan && install -d -o caravan /data /models
ARG PLATFORM=linux-x64
ADD target/caravan-*-${PLATFORM}.tar.gz /opt/
RUN ln -s /opt/caravan-*/bin/caravan /usr/local/bin/caravan && CARAVAN_AOT=make caravan --version
USER caravan
ENV CARAVAN_HOME=/data CARAVAN_MODELS_DIR=/models
VOLUME /data
EXPOSE 52415
ENTRYPOINT ["caravan"]
CMD ["start", "--lan"]
