package gatewaytest

import (
	"fmt"
	"testing"
	"time"

	multimap "github.com/atomix/atomix/api/runtime/multimap/v1"
	set "github.com/atomix/atomix/api/runtime/set/v1"
	"google.golang.org/grpc/codes"
)

func TestSet(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := set.NewSetClient(s.conn), s.ctx, s.id
		a, b, brief := set.Element{Value: "a"}, set.Element{Value: "b"}, set.Element{Value: "brief"}
		contains := func(element set.Element) bool {
			return must(client.Contains(ctx, &set.ContainsRequest{ID: id, Element: element})).Contains
		}
		s.True(must(client.Add(ctx, &set.AddRequest{ID: id, Element: a, TTL: new(time.Duration(0))})).Added)
		s.Equal(codes.AlreadyExists, codeOf(client.Add(ctx, &set.AddRequest{ID: id, Element: a, TTL: new(time.Millisecond)})))
		s.Equal(codes.NotFound, codeOf(client.Remove(ctx, &set.RemoveRequest{ID: id, Element: b})))
		s.Equal([]bool{true, false}, []bool{contains(a), contains(b)})
		s.Equal([]*set.ElementsResponse{{Element: a}}, readAll(must(client.Elements(ctx, &set.ElementsRequest{ID: id}))))

		watch := must(client.Elements(ctx, &set.ElementsRequest{ID: id, Watch: true}))
		s.Equal(a, next(watch).Element)
		events := must(client.Events(ctx, &set.EventsRequest{ID: id}))
		s.Nil(next(events).Event.Event)
		must(client.Add(ctx, &set.AddRequest{ID: id, Element: brief, TTL: new(time.Millisecond)}))
		s.Equal(brief, next(events).Event.GetAdded().Element)
		s.Equal(&set.Event_Removed{Element: brief, Expired: true}, next(events).Event.GetRemoved())

		must(client.Add(ctx, &set.AddRequest{ID: id, Element: b}))
		s.EqualValues(2, must(client.Size(ctx, &set.SizeRequest{ID: id})).Size_)
		s.True(must(client.Remove(ctx, &set.RemoveRequest{ID: id, Element: b})).Removed)
		must(client.Clear(ctx, &set.ClearRequest{ID: id}))
		s.Equal(b, next(events).Event.GetAdded().Element)
		s.Equal(&set.Event_Removed{Element: b}, next(events).Event.GetRemoved())
		s.Equal(&set.Event_Removed{Element: a}, next(events).Event.GetRemoved())
		for _, element := range []set.Element{brief, brief, b, b, a} {
			s.Equal(element, next(watch).Element)
		}
	})
}

func entryOf(key string, values ...string) multimap.Entry {
	return multimap.Entry{Key: key, Values: values}
}

func TestMultiMapWrites(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := multimap.NewMultiMapClient(s.conn), s.ctx, s.id
		get := func(key string) []string { return must(client.Get(ctx, &multimap.GetRequest{ID: id, Key: key})).Values }
		size := func() uint32 { return must(client.Size(ctx, &multimap.SizeRequest{ID: id})).Size_ }
		s.Empty(get("a"))
		must(client.Put(ctx, &multimap.PutRequest{ID: id, Key: "a", Value: "1"}))
		s.Equal(codes.AlreadyExists, codeOf(client.Put(ctx, &multimap.PutRequest{ID: id, Key: "a", Value: "1"})))
		for _, isNew := range []bool{true, false} {
			s.Equal(isNew, must(client.PutAll(ctx, &multimap.PutAllRequest{ID: id, Key: "a", Values: []string{"1", "2"}})).Updated)
			entries := []multimap.Entry{entryOf("b", "3", "4"), entryOf("a", "1")}
			s.Equal(isNew, must(client.PutEntries(ctx, &multimap.PutEntriesRequest{ID: id, Entries: entries})).Updated)
		}
		s.EqualValues(2, size())
		s.True(must(client.Contains(ctx, &multimap.ContainsRequest{ID: id, Key: "a", Value: "2"})).Result)
		s.False(must(client.Contains(ctx, &multimap.ContainsRequest{ID: id, Key: "a", Value: "3"})).Result)
		replaced := must(client.Replace(ctx, &multimap.ReplaceRequest{ID: id, Key: "a", Values: []string{"2", "5", "6"}}))
		s.ElementsMatch([]string{"1", "2"}, replaced.PrevValues)

		s.Equal(codes.NotFound, codeOf(client.Remove(ctx, &multimap.RemoveRequest{ID: id, Key: "a", Value: "1"})))
		must(client.Remove(ctx, &multimap.RemoveRequest{ID: id, Key: "a", Value: "2"}))
		s.Equal(codes.NotFound, codeOf(client.RemoveAll(ctx, &multimap.RemoveAllRequest{ID: id, Key: "c", Values: []string{"1"}})))
		for _, isPresent := range []bool{true, false} {
			s.Equal(isPresent, must(client.RemoveAll(ctx, &multimap.RemoveAllRequest{ID: id, Key: "a", Values: []string{"5"}})).Updated)
		}
		s.Equal([]string{"6"}, get("a"))
		for _, isPresent := range []bool{true, false} {
			entries := []multimap.Entry{entryOf("c", "1"), entryOf("a", "6")}
			s.Equal(isPresent, must(client.RemoveEntries(ctx, &multimap.RemoveEntriesRequest{ID: id, Entries: entries})).Updated)
		}
		s.EqualValues(1, size())
		s.ElementsMatch([]string{"3", "4"}, must(client.Remove(ctx, &multimap.RemoveRequest{ID: id, Key: "b"})).Values)
		s.Equal(codes.NotFound, codeOf(client.Remove(ctx, &multimap.RemoveRequest{ID: id, Key: "b"})))

		tooLarge := []multimap.Entry{entryOf("a", "1"), entryOf(string(make([]byte, 5_000)), "1")}
		s.Equal(codes.ResourceExhausted, codeOf(client.PutEntries(ctx, &multimap.PutEntriesRequest{ID: id, Entries: tooLarge})))
		s.Zero(size())
	})
}

func TestMultiMapStreams(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := multimap.NewMultiMapClient(s.conn), s.ctx, s.id
		large := entryOf("b")
		for number := range 10_000 {
			large.Values = append(large.Values, fmt.Sprintf("%05d", number))
		}
		contents := []multimap.Entry{entryOf("a", "1", "2"), large}
		must(client.PutEntries(ctx, &multimap.PutEntriesRequest{ID: id, Entries: contents}))
		s.Equal(large.Values, must(client.Get(ctx, &multimap.GetRequest{ID: id, Key: "b"})).Values)
		listed := readAll(must(client.Entries(ctx, &multimap.EntriesRequest{ID: id})))
		s.Equal([]*multimap.EntriesResponse{{Entry: contents[0]}, {Entry: large}}, listed)

		watch := must(client.Entries(ctx, &multimap.EntriesRequest{ID: id, Watch: true}))
		s.Equal(contents, []multimap.Entry{next(watch).Entry, next(watch).Entry})
		events := must(client.Events(ctx, &multimap.EventsRequest{ID: id, Key: "a"}))
		s.Equal(multimap.Event{Key: "a"}, next(events).Event)
		must(client.Put(ctx, &multimap.PutRequest{ID: id, Key: "c", Value: "9"}))
		must(client.Replace(ctx, &multimap.ReplaceRequest{ID: id, Key: "a", Values: []string{"2", "3"}}))
		must(client.Clear(ctx, &multimap.ClearRequest{ID: id}))

		s.Equal("1", next(events).Event.GetRemoved().Value)
		s.Equal("3", next(events).Event.GetAdded().Value)
		s.Equal([]string{"2", "3"}, []string{next(events).Event.GetRemoved().Value, next(events).Event.GetRemoved().Value})
		for _, entry := range []multimap.Entry{entryOf("c", "9"), entryOf("a", "2", "3"), entryOf("a"), entryOf("b"), entryOf("c")} {
			s.Equal(entry, next(watch).Entry)
		}
	})
}
