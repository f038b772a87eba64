apiVersion: v2
name: atomix
description: The operator of atomix-ts, which runs Raft clusters that serve coordination primitives
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.27.0-0'
