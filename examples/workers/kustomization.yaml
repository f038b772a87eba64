# After examples/quickstart.yaml:  kubectl apply -k examples/workers
resources: [workers.yaml]
configMapGenerator:
  - name: workers
    files: [worker.mjs, producer.mjs]
# The image has Node.js and the client. `npm run kind:up` loads this one; on another cluster, name your own.
images:
  - { name: atomix-ts, newName: localhost/atomix-ts, newTag: dev }
