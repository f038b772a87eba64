# docs/gateway.md says how to build and load the application's image.
resources: [deployment.yaml]
# `npm run kind:up` loads the first image. On another cluster, name your own.
images:
  - { name: atomix-ts, newName: localhost/atomix-ts, newTag: dev }
  - { name: go-election, newName: localhost/go-election, newTag: dev }
