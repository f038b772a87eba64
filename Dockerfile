# Run `npm run build` first: this copies its result and installs nothing.
ARG BASE_IMAGE=node:20-slim
FROM ${BASE_IMAGE}

COPY dist/image /app/node_modules/atomix-ts
RUN ln -s /app/node_modules/atomix-ts/bundle/js/atomix.js /usr/local/bin/atomix

WORKDIR /app
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["atomix"]
CMD ["--help"]
