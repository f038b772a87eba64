apiVersion: v2
name: atomix
description: The operator of atomix-ts, which runs Raft clusters that serve coordination primitives
type: application
version: 0.2.0
appVersion: 0.2.0
# The CRDs' validation rules use quantity(), which Kubernetes accepts from 1.29.
kubeVersion: '>=1.29.0-0'
