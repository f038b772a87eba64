package gatewaytest

import (
	"testing"

	counter "github.com/atomix/atomix/api/runtime/counter/v1"
	countermap "github.com/atomix/atomix/api/runtime/countermap/v1"
	list "github.com/atomix/atomix/api/runtime/list/v1"
	maps "github.com/atomix/atomix/api/runtime/map/v1"
	topic "github.com/atomix/atomix/api/runtime/topic/v1"
	runtimev1 "github.com/atomix/atomix/api/runtime/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Create and Close have the same fields in every package, so the map's messages serve for all of them.
func TestCreateAndCloseCanBeRepeatedOnBothServices(t *testing.T) {
	run(t, func(s scenario) {
		services := []string{
			"counter.v1.Counter", "election.v1.LeaderElection", "indexedmap.v1.IndexedMap", "lock.v1.Lock",
			"map.v1.Map", "multimap.v1.MultiMap", "set.v1.Set", "value.v1.Value",
		}
		for _, service := range services {
			id := runtimev1.PrimitiveID{Name: service}
			for _, path := range []string{"/atomix.runtime." + service, "/atomix.runtime." + service + "s"} {
				for range 2 {
					var created maps.CreateResponse
					s.NoError(s.conn.Invoke(s.ctx, path+"/Create", &maps.CreateRequest{ID: id, Tags: []string{"a"}}, &created))
					s.False(created.Config.Cache.Enabled)
				}
				for range 2 {
					s.NoError(s.conn.Invoke(s.ctx, path+"/Close", &maps.CloseRequest{ID: id}, &maps.CloseResponse{}))
				}
			}
		}
	})
}

func TestCloseKeepsTheDataAndTheStreams(t *testing.T) {
	run(t, func(s scenario) {
		first, second := maps.NewMapClient(s.conn), maps.NewMapClient(s.connect())
		events := subscribeToMap(s, "")
		must(first.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: "a", Value: bytes("1")}))
		must(first.Close(s.ctx, &maps.CloseRequest{ID: s.id}))
		for _, client := range []maps.MapClient{first, second} {
			s.Equal(bytes("1"), must(client.Get(s.ctx, &maps.GetRequest{ID: s.id, Key: "a"})).Value.Value)
		}
		must(second.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: "b"}))
		s.Equal([]string{"a", "b"}, []string{next(events).Event.Key, next(events).Event.Key})
	})
}

func TestBadRequestsAreRefused(t *testing.T) {
	run(t, func(s scenario) {
		client := maps.NewMapClient(s.conn)
		s.Equal(codes.InvalidArgument, codeOf(client.Size(s.ctx, &maps.SizeRequest{})))
		s.Equal(codes.InvalidArgument, codeOf(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: "\xff"})))
		s.Equal(codes.ResourceExhausted, codeOf(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Value: make([]byte, 1<<20+1)})))
		s.Zero(must(client.Size(s.ctx, &maps.SizeRequest{ID: s.id})).Size_)
		s.Equal(codes.FailedPrecondition, codeOf(counter.NewCountersClient(s.conn).Create(s.ctx, &counter.CreateRequest{ID: s.id})))
	})
}

func TestKeysAreNotAltered(t *testing.T) {
	run(t, func(s scenario) {
		client := maps.NewMapClient(s.conn)
		keys := []string{"", "a", "\ufeffa", "a\x00", "😀"}
		for _, key := range keys {
			must(client.Insert(s.ctx, &maps.InsertRequest{ID: s.id, Key: key}))
		}
		var listed []string
		for _, message := range readAll(must(client.Entries(s.ctx, &maps.EntriesRequest{ID: s.id}))) {
			listed = append(listed, message.Entry.Key)
		}
		s.ElementsMatch(keys, listed)
	})
}

func TestOtherServicesSayThatTheyAreNotImplemented(t *testing.T) {
	run(t, func(s scenario) {
		expectUnimplemented := func(_ any, err error) {
			s.Equal(codes.Unimplemented, status.Code(err))
			s.Contains(err.Error(), "atomix-ts does not implement")
		}
		expectUnimplemented(list.NewListsClient(s.conn).Create(s.ctx, &list.CreateRequest{ID: s.id}))
		expectUnimplemented(must(list.NewListClient(s.conn).Items(s.ctx, &list.ItemsRequest{ID: s.id})).Recv())
		expectUnimplemented(countermap.NewCounterMapClient(s.conn).Create(s.ctx, &countermap.CreateRequest{ID: s.id}))
		expectUnimplemented(topic.NewTopicClient(s.conn).Publish(s.ctx, &topic.PublishRequest{ID: s.id}))
		expectUnimplemented(maps.NewMapClient(s.conn).Lock(s.ctx, &maps.LockRequest{ID: s.id}))
		expectUnimplemented(maps.NewMapClient(s.conn).Unlock(s.ctx, &maps.UnlockRequest{ID: s.id}))
	})
}
