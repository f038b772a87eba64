package gatewaytest

import (
	"math"
	"testing"
	"time"

	counter "github.com/atomix/atomix/api/runtime/counter/v1"
	value "github.com/atomix/atomix/api/runtime/value/v1"
	"google.golang.org/grpc/codes"
)

func TestCounter(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := counter.NewCounterClient(s.conn), s.ctx, s.id
		s.Zero(must(client.Get(ctx, &counter.GetRequest{ID: id})).Value)
		s.EqualValues(5, must(client.Set(ctx, &counter.SetRequest{ID: id, Value: 5})).Value)
		s.EqualValues(5, must(client.Increment(ctx, &counter.IncrementRequest{ID: id})).Value)
		s.EqualValues(3, must(client.Increment(ctx, &counter.IncrementRequest{ID: id, Delta: -2})).Value)
		s.EqualValues(-7, must(client.Decrement(ctx, &counter.DecrementRequest{ID: id, Delta: 10})).Value)
		s.Equal(codes.Aborted, codeOf(client.Update(ctx, &counter.UpdateRequest{ID: id, Check: 0, Update: 1})))

		s.EqualValues(math.MaxInt64, must(client.Update(ctx, &counter.UpdateRequest{ID: id, Check: -7, Update: math.MaxInt64})).Value)
		s.Equal(codes.Aborted, codeOf(client.Update(ctx, &counter.UpdateRequest{ID: id, Check: math.MaxInt64 - 1})))
		s.EqualValues(math.MinInt64, must(client.Increment(ctx, &counter.IncrementRequest{ID: id, Delta: 1})).Value)
		s.EqualValues(math.MinInt64, must(client.Get(ctx, &counter.GetRequest{ID: id})).Value)
		s.Zero(must(client.Decrement(ctx, &counter.DecrementRequest{ID: id, Delta: math.MinInt64})).Value)
	})
}

func TestValue(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := value.NewValueClient(s.conn), s.ctx, s.id
		stored := func(text string, version uint64) *value.VersionedValue {
			return &value.VersionedValue{Value: bytes(text), Version: version}
		}
		events := must(client.Events(ctx, &value.EventsRequest{ID: id}))
		s.Nil(next(events).Event.Event)
		s.Equal(codes.NotFound, codeOf(client.Get(ctx, &value.GetRequest{ID: id})))
		s.Equal(codes.NotFound, codeOf(client.Update(ctx, &value.UpdateRequest{ID: id, PrevVersion: 1})))
		s.Equal(codes.NotFound, codeOf(client.Delete(ctx, &value.DeleteRequest{ID: id, PrevVersion: 1})))

		first := stored("1", must(client.Insert(ctx, &value.InsertRequest{ID: id, Value: bytes("1"), TTL: new(time.Duration(0))})).Version)
		s.Equal(codes.AlreadyExists, codeOf(client.Insert(ctx, &value.InsertRequest{ID: id})))
		s.Equal(codes.Aborted, codeOf(client.Update(ctx, &value.UpdateRequest{ID: id, PrevVersion: math.MaxInt64})))
		s.Equal(codes.Aborted, codeOf(client.Delete(ctx, &value.DeleteRequest{ID: id, PrevVersion: math.MaxInt64})))
		s.Equal(first, must(client.Get(ctx, &value.GetRequest{ID: id})).Value)
		watch := must(client.Watch(ctx, &value.WatchRequest{ID: id}))
		s.Equal(first, next(watch).Value)

		set := must(client.Set(ctx, &value.SetRequest{ID: id, Value: bytes("2")}))
		s.Equal(first, set.PrevValue)
		second := stored("2", set.Version)
		updated := must(client.Update(ctx, &value.UpdateRequest{ID: id, Value: bytes("3"), PrevVersion: set.Version}))
		s.Equal(*second, updated.PrevValue)
		third := stored("3", updated.Version)
		s.Equal(third, must(client.Delete(ctx, &value.DeleteRequest{ID: id, PrevVersion: updated.Version})).Value)
		brief := stored("4", must(client.Set(ctx, &value.SetRequest{ID: id, Value: bytes("4"), TTL: new(time.Millisecond)})).Version)

		s.Equal(*first, next(events).Event.GetCreated().Value)
		s.Equal(&value.Event_Updated{Value: *second, PrevValue: *first}, next(events).Event.GetUpdated())
		s.Equal(&value.Event_Updated{Value: *third, PrevValue: *second}, next(events).Event.GetUpdated())
		s.Equal(&value.Event_Deleted{Value: *third}, next(events).Event.GetDeleted())
		s.Equal(*brief, next(events).Event.GetCreated().Value)
		s.Equal(&value.Event_Deleted{Value: *brief, Expired: true}, next(events).Event.GetDeleted())
		for _, expected := range []*value.VersionedValue{second, third, third, brief, brief} {
			s.Equal(expected, next(watch).Value)
		}
	})
}
