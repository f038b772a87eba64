package main

import (
	"context"

	maps "github.com/atomix/atomix/api/runtime/map/v1"
	runtimev1 "github.com/atomix/atomix/api/runtime/v1"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// payload has a value in the form that each client takes, so that neither pays for a conversion.
type payload struct {
	text  string
	bytes []byte
}

// store is one client of what is measured.
type store interface {
	put(key string, value payload) error
	get(key string) error
}

func openStore(given plan) store {
	if given.Gateway == "" {
		return etcdStore{connect(given)}
	}
	conn, err := grpc.NewClient(given.Gateway, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	return gatewayStore{maps.NewMapClient(conn)}
}

type etcdStore struct{ client *clientv3.Client }

func (s etcdStore) put(key string, value payload) error {
	_, err := s.client.Put(context.Background(), key, value.text)
	return err
}

func (s etcdStore) get(key string) error {
	_, err := s.client.Get(context.Background(), key)
	return err
}

type gatewayStore struct{ client maps.MapClient }

var mapID = runtimev1.PrimitiveID{Name: "gateway-bench"}

func (s gatewayStore) put(key string, value payload) error {
	_, err := s.client.Put(context.Background(), &maps.PutRequest{ID: mapID, Key: key, Value: value.bytes})
	return err
}

func (s gatewayStore) get(key string) error {
	_, err := s.client.Get(context.Background(), &maps.GetRequest{ID: mapID, Key: key})
	return err
}
