# Run `npm run build` first: this copies its result.
ARG BASE_IMAGE=node:24-slim
FROM ${BASE_IMAGE}

# For the kernel injector.
RUN command -v nft || \
  (apt-get update && apt-get install -y --no-install-recommends nftables && rm -rf /var/lib/apt/lists/*)

COPY dist/image /app/node_modules/atomix-ts
RUN ln -s /app/node_modules/atomix-ts/bundle/js/atomix.js /usr/local/bin/atomix

WORKDIR /app
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["atomix"]
CMD ["--help"]
