package gatewaytest

import (
	"fmt"
	"math"
	"testing"
	"time"

	indexed "github.com/atomix/atomix/api/runtime/indexedmap/v1"
	"google.golang.org/grpc/codes"
)

func (s scenario) appendEntry(key string) *indexed.Entry {
	request := &indexed.AppendRequest{ID: s.id, Key: key, Value: bytes("value of " + key)}
	return must(indexed.NewIndexedMapClient(s.conn).Append(s.ctx, request)).Entry
}

func TestIndexedMapWrites(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := indexed.NewIndexedMapClient(s.conn), s.ctx, s.id
		a := s.appendEntry("a")
		s.NotZero(a.Value.Version)
		s.Equal(&indexed.Entry{Key: "a", Index: 1, Value: &indexed.VersionedValue{Value: bytes("value of a"), Version: a.Value.Version}}, a)
		s.Equal(codes.AlreadyExists, codeOf(client.Append(ctx, &indexed.AppendRequest{ID: id, Key: "a"})))
		b := s.appendEntry("b")
		s.EqualValues(2, b.Index)

		s.Equal(a, must(client.Get(ctx, &indexed.GetRequest{ID: id, Key: "a"})).Entry)
		s.Equal(b, must(client.Get(ctx, &indexed.GetRequest{ID: id, Key: "a", Index: 2})).Entry)
		for _, absent := range []indexed.GetRequest{{ID: id}, {ID: id, Key: "c"}, {ID: id, Index: math.MaxUint64}} {
			s.Equal(codes.NotFound, codeOf(client.Get(ctx, &absent)))
		}

		s.Equal(codes.InvalidArgument, codeOf(client.Update(ctx, &indexed.UpdateRequest{ID: id})))
		s.Equal(codes.NotFound, codeOf(client.Update(ctx, &indexed.UpdateRequest{ID: id, Index: 3, PrevVersion: 1})))
		s.Equal(codes.Aborted, codeOf(client.Update(ctx, &indexed.UpdateRequest{ID: id, Key: "a", PrevVersion: math.MaxInt64})))
		updated := must(client.Update(ctx, &indexed.UpdateRequest{ID: id, Index: 1, Value: bytes("new"), PrevVersion: a.Value.Version})).Entry
		s.Greater(updated.Value.Version, a.Value.Version)
		s.Equal(&indexed.Entry{Key: "a", Index: 1, Value: &indexed.VersionedValue{Value: bytes("new"), Version: updated.Value.Version}}, updated)

		s.Equal(codes.NotFound, codeOf(client.Remove(ctx, &indexed.RemoveRequest{ID: id, Key: "c", PrevVersion: 1})))
		s.Equal(codes.Aborted, codeOf(client.Remove(ctx, &indexed.RemoveRequest{ID: id, Key: "a", PrevVersion: a.Value.Version})))
		s.Equal(updated, must(client.Remove(ctx, &indexed.RemoveRequest{ID: id, Key: "a"})).Entry)
		s.Equal(b, must(client.Remove(ctx, &indexed.RemoveRequest{ID: id, Index: 2})).Entry)

		s.EqualValues(3, s.appendEntry("a").Index)
		s.EqualValues(1, must(client.Size(ctx, &indexed.SizeRequest{ID: id})).Size_)
		must(client.Clear(ctx, &indexed.ClearRequest{ID: id}))
		s.EqualValues(4, s.appendEntry("a").Index)
	})
}

func TestIndexedMapNeighbours(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := indexed.NewIndexedMapClient(s.conn), s.ctx, s.id
		s.Equal(codes.NotFound, codeOf(client.FirstEntry(ctx, &indexed.FirstEntryRequest{ID: id})))
		s.Equal(codes.NotFound, codeOf(client.LastEntry(ctx, &indexed.LastEntryRequest{ID: id})))
		first, _, last := s.appendEntry("z"), s.appendEntry("y"), s.appendEntry("x")
		must(client.Remove(ctx, &indexed.RemoveRequest{ID: id, Index: 2}))

		s.Equal(first, must(client.FirstEntry(ctx, &indexed.FirstEntryRequest{ID: id})).Entry)
		s.Equal(last, must(client.LastEntry(ctx, &indexed.LastEntryRequest{ID: id})).Entry)
		for index, below := range map[uint64]*indexed.Entry{2: first, 3: first, math.MaxUint64: last} {
			s.Equal(below, must(client.PrevEntry(ctx, &indexed.PrevEntryRequest{ID: id, Index: index})).Entry)
		}
		for index, above := range []*indexed.Entry{first, last, last} {
			s.Equal(above, must(client.NextEntry(ctx, &indexed.NextEntryRequest{ID: id, Index: uint64(index)})).Entry)
		}
		s.Equal(codes.NotFound, codeOf(client.PrevEntry(ctx, &indexed.PrevEntryRequest{ID: id, Index: 1})))
		s.Equal(codes.NotFound, codeOf(client.NextEntry(ctx, &indexed.NextEntryRequest{ID: id, Index: 3})))
	})
}

func TestIndexedMapStreams(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := indexed.NewIndexedMapClient(s.conn), s.ctx, s.id
		const count = 300
		for number := range count {
			must(client.Append(ctx, &indexed.AppendRequest{ID: id, Key: fmt.Sprint(count - number), Value: make([]byte, 2_000)}))
		}
		listed := readAll(must(client.Entries(ctx, &indexed.EntriesRequest{ID: id})))
		s.Len(listed, count)
		watch := must(client.Entries(ctx, &indexed.EntriesRequest{ID: id, Watch: true}))
		for position, message := range listed {
			s.EqualValues(position+1, message.Entry.Index)
			s.Equal(message, next(watch))
		}

		events := must(client.Events(ctx, &indexed.EventsRequest{ID: id, Key: "a"}))
		s.Equal(indexed.Event{Key: "a"}, next(events).Event)
		other, a := s.appendEntry("other"), s.appendEntry("a")
		request := &indexed.UpdateRequest{ID: id, Key: "a", Value: bytes("brief"), TTL: new(time.Millisecond)}
		brief := must(client.Update(ctx, request)).Entry
		inserted := next(events).Event
		s.Equal([]any{"a", a.Index, *a.Value}, []any{inserted.Key, inserted.Index, inserted.GetInserted().Value})
		s.Equal(&indexed.Event_Updated{Value: *brief.Value, PrevValue: *a.Value}, next(events).Event.GetUpdated())
		s.Equal(&indexed.Event_Removed{Value: *brief.Value, Expired: true}, next(events).Event.GetRemoved())

		must(client.Clear(ctx, &indexed.ClearRequest{ID: id}))
		for _, entry := range []*indexed.Entry{other, a, brief, brief, &listed[0].Entry} {
			s.Equal(*entry, next(watch).Entry)
		}
	})
}
