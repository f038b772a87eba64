package gatewaytest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	maps "github.com/atomix/atomix/api/runtime/map/v1"
	"google.golang.org/grpc/codes"
)

type operation = maps.CommitRequest_Operation

func putOf(key string, value []byte, prevVersion uint64) operation {
	put := &maps.CommitRequest_Put{Key: key, Value: value, PrevVersion: prevVersion}
	return operation{Operation: &maps.CommitRequest_Operation_Put{Put: put}}
}

func insertOf(key string) operation {
	return operation{Operation: &maps.CommitRequest_Operation_Insert{Insert: &maps.CommitRequest_Insert{Key: key}}}
}

func updateOf(key string) operation {
	return operation{Operation: &maps.CommitRequest_Operation_Update{Update: &maps.CommitRequest_Update{Key: key}}}
}

func removeOf(key string) operation {
	return operation{Operation: &maps.CommitRequest_Operation_Remove{Remove: &maps.CommitRequest_Remove{Key: key}}}
}

func (s scenario) commit(operations ...operation) (*maps.CommitResponse, error) {
	return maps.NewMapClient(s.conn).Commit(s.ctx, &maps.CommitRequest{ID: s.id, Operations: operations})
}

func subscribeToMap(s scenario, key string) maps.Map_EventsClient {
	events := must(maps.NewMapClient(s.conn).Events(s.ctx, &maps.EventsRequest{ID: s.id, Key: key}))
	s.Equal(maps.Event{Key: key}, next(events).Event)
	return events
}

func versioned(value string, version uint64) maps.VersionedValue {
	return maps.VersionedValue{Value: bytes(value), Version: version}
}

func TestMapWrites(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := maps.NewMapClient(s.conn), s.ctx, s.id
		s.Equal(codes.NotFound, codeOf(client.Get(ctx, &maps.GetRequest{ID: id, Key: "a"})))
		s.Equal(codes.NotFound, codeOf(client.Update(ctx, &maps.UpdateRequest{ID: id, Key: "a", PrevVersion: 1})))
		s.Equal(codes.NotFound, codeOf(client.Remove(ctx, &maps.RemoveRequest{ID: id, Key: "a", PrevVersion: 1})))
		s.Equal(codes.Aborted, codeOf(client.Put(ctx, &maps.PutRequest{ID: id, Key: "a", PrevVersion: 1})))

		first := must(client.Put(ctx, &maps.PutRequest{ID: id, Key: "a", Value: bytes("1")}))
		s.NotZero(first.Version)
		s.Nil(first.PrevValue)
		second := must(client.Put(ctx, &maps.PutRequest{ID: id, Key: "a", Value: bytes("1"), PrevVersion: first.Version}))
		s.Greater(second.Version, first.Version)
		s.Equal(versioned("1", first.Version), *second.PrevValue)

		s.Equal(codes.AlreadyExists, codeOf(client.Insert(ctx, &maps.InsertRequest{ID: id, Key: "a"})))
		for _, stale := range []uint64{first.Version, math.MaxInt64, math.MaxUint64} {
			s.Equal(codes.Aborted, codeOf(client.Put(ctx, &maps.PutRequest{ID: id, Key: "a", PrevVersion: stale})))
			s.Equal(codes.Aborted, codeOf(client.Update(ctx, &maps.UpdateRequest{ID: id, Key: "a", PrevVersion: stale})))
			s.Equal(codes.Aborted, codeOf(client.Remove(ctx, &maps.RemoveRequest{ID: id, Key: "a", PrevVersion: stale})))
		}
		third := must(client.Update(ctx, &maps.UpdateRequest{ID: id, Key: "a", Value: bytes("3")}))
		s.Equal(versioned("1", second.Version), third.PrevValue)
		s.Equal(versioned("3", third.Version), must(maps.NewMapClient(s.connect()).Get(ctx, &maps.GetRequest{ID: id, Key: "a"})).Value)

		s.Equal(versioned("3", third.Version), must(client.Remove(ctx, &maps.RemoveRequest{ID: id, Key: "a"})).Value)
		s.Greater(must(client.Insert(ctx, &maps.InsertRequest{ID: id, Key: "a"})).Version, third.Version)
		s.EqualValues(1, must(client.Size(ctx, &maps.SizeRequest{ID: id})).Size_)
		must(client.Clear(ctx, &maps.ClearRequest{ID: id}))
		s.Zero(must(client.Size(ctx, &maps.SizeRequest{ID: id})).Size_)
	})
}

func TestMapEvents(t *testing.T) {
	run(t, func(s scenario) {
		client := maps.NewMapClient(s.conn)
		put := func(key, value string) maps.VersionedValue {
			return versioned(value, must(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: key, Value: bytes(value)})).Version)
		}
		a1 := put("a", "1")
		all, onlyB := subscribeToMap(s, ""), subscribeToMap(s, "b")
		a2, b := put("a", "2"), put("b", "3")
		must(client.Clear(s.ctx, &maps.ClearRequest{ID: s.id}))

		s.Equal(&maps.Event_Updated{Value: a2, PrevValue: a1}, next(all).Event.GetUpdated())
		s.Equal(&maps.Event_Inserted{Value: b}, next(all).Event.GetInserted())
		s.Equal(&maps.Event_Removed{Value: a2}, next(all).Event.GetRemoved())
		s.Equal(&maps.Event_Removed{Value: b}, next(all).Event.GetRemoved())
		s.Equal(&maps.Event_Inserted{Value: b}, next(onlyB).Event.GetInserted())
		s.Equal(&maps.Event_Removed{Value: b}, next(onlyB).Event.GetRemoved())
	})
}

func TestMapTTL(t *testing.T) {
	run(t, func(s scenario) {
		client, events := maps.NewMapClient(s.conn), subscribeToMap(s, "")
		put := func(key string, ttl *time.Duration) {
			must(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: key, TTL: ttl}))
		}
		put("zero", new(time.Duration(0)))
		put("cleared", new(time.Second))
		put("cleared", nil)
		put("shortened", new(time.Hour))
		put("shortened", new(time.Second))
		put("tiny", new(time.Nanosecond))
		// "cleared" would have been due before "shortened".
		var expired []string
		for len(expired) < 2 {
			if event := next(events).Event; event.GetRemoved() != nil {
				s.True(event.GetRemoved().Expired)
				expired = append(expired, event.Key)
			}
		}
		s.ElementsMatch([]string{"tiny", "shortened"}, expired)
		s.EqualValues(2, must(client.Size(s.ctx, &maps.SizeRequest{ID: s.id})).Size_)
	})
}

func TestMapCommit(t *testing.T) {
	run(t, func(s scenario) {
		s.Empty(must(s.commit()).Results)
		seeded := must(s.commit(putOf("a", bytes("1"), 0), putOf("b", bytes("2"), 0), putOf("c", bytes("3"), 0))).Results
		events := subscribeToMap(s, "")

		s.Equal(codes.AlreadyExists, codeOf(s.commit(insertOf("new"), insertOf("a"))))
		s.Equal(codes.NotFound, codeOf(s.commit(insertOf("new"), updateOf("absent"))))
		s.Equal(codes.NotFound, codeOf(s.commit(insertOf("new"), removeOf("absent"))))
		s.Equal(codes.Aborted, codeOf(s.commit(insertOf("new"), putOf("a", nil, math.MaxInt64))))
		s.Equal(codes.Aborted, codeOf(s.commit(insertOf("new"), removeOf("new"))))
		s.Equal(codes.InvalidArgument, codeOf(s.commit(insertOf("new"), operation{})))

		results := must(s.commit(putOf("a", nil, seeded[0].GetPut().Version), updateOf("b"), removeOf("c"), insertOf("d"))).Results
		s.Len(results, 4)
		s.Equal(versioned("1", seeded[0].GetPut().Version), *results[0].GetPut().PrevValue)
		s.Equal(versioned("2", seeded[1].GetPut().Version), results[1].GetUpdate().PrevValue)
		s.Equal(versioned("3", seeded[2].GetPut().Version), results[2].GetRemove().Value)
		s.Equal(results[0].GetPut().Version, next(events).Event.GetUpdated().Value.Version)
		s.Equal(results[1].GetUpdate().Version, next(events).Event.GetUpdated().Value.Version)
		s.Equal(results[2].GetRemove().Value, next(events).Event.GetRemoved().Value)
		s.Equal(results[3].GetInsert().Version, next(events).Event.GetInserted().Value.Version)
	})
}

func TestMapCommitIsAtomicUpToItsLimit(t *testing.T) {
	run(t, func(s scenario) {
		size := func() uint32 { return must(maps.NewMapClient(s.conn).Size(s.ctx, &maps.SizeRequest{ID: s.id})).Size_ }
		var operations []operation
		for number := range 9_999 {
			operations = append(operations, putOf(fmt.Sprint(number), make([]byte, 200), 0))
		}
		s.Equal(codes.NotFound, codeOf(s.commit(append(operations, removeOf("absent"))...)))
		s.Equal(codes.ResourceExhausted, codeOf(s.commit(append(operations, insertOf("x"), insertOf("y"))...)))
		s.Zero(size())
		s.Len(must(s.commit(append(operations, insertOf("x"))...)).Results, 10_000)
		s.EqualValues(10_000, size())
	})
}

func TestMapEntries(t *testing.T) {
	run(t, func(s scenario) {
		client := maps.NewMapClient(s.conn)
		s.Empty(readAll(must(client.Entries(s.ctx, &maps.EntriesRequest{ID: s.id}))))
		a := versioned("1", must(s.commit(putOf("a", bytes("1"), 0))).Results[0].GetPut().Version)
		listed := readAll(must(client.Entries(s.ctx, &maps.EntriesRequest{ID: s.id})))
		s.Equal([]*maps.EntriesResponse{{Entry: maps.Entry{Key: "a", Value: &a}}}, listed)

		watch := must(client.Entries(s.ctx, &maps.EntriesRequest{ID: s.id, Watch: true}))
		s.Equal(maps.Entry{Key: "a", Value: &a}, next(watch).Entry)
		b := versioned("2", must(s.commit(putOf("b", bytes("2"), 0))).Results[0].GetPut().Version)
		must(client.Clear(s.ctx, &maps.ClearRequest{ID: s.id}))
		for _, entry := range []maps.Entry{{Key: "b", Value: &b}, {Key: "a", Value: &a}, {Key: "b", Value: &b}} {
			s.Equal(entry, next(watch).Entry)
		}
	})
}

// The map takes many pages, and changes while they are read. For each key, the watch must start at one of its versions
// and then give every later version once.
func TestMapWatchHasNoGapOrRepeatAfterItsContents(t *testing.T) {
	run(t, func(s scenario) {
		seed := rand.Uint64()
		t.Log("seed", seed)
		random, client := rand.New(rand.NewPCG(seed, 0)), maps.NewMapClient(s.conn)
		written, seen := map[string][]uint64{}, map[string][]uint64{}
		put := func(key string) {
			version := must(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: key, Value: make([]byte, 50_000)})).Version
			written[key] = append(written[key], version)
		}
		const keyCount = 200
		for number := range keyCount {
			put(fmt.Sprint(number))
		}
		watch := must(maps.NewMapClient(s.connect()).Entries(s.ctx, &maps.EntriesRequest{ID: s.id, Watch: true}))
		read := func() string {
			entry := next(watch).Entry
			seen[entry.Key] = append(seen[entry.Key], entry.Value.Version)
			return entry.Key
		}
		for range 100 {
			read()
			put(fmt.Sprint(random.IntN(keyCount)))
		}
		for len(seen) < keyCount {
			read()
		}
		// A key that sorts first can only come as a change, and so ends the stream's earlier changes.
		must(client.Put(s.ctx, &maps.PutRequest{ID: s.id, Key: "!"}))
		for read() != "!" {
		}
		for key, versions := range written {
			s.Equal(versions[max(0, len(versions)-len(seen[key])):], seen[key], key)
		}
	})
}
