package gatewaytest

import (
	"context"
	"encoding/json"
	"math"
	"net/http"
	"os"
	"reflect"
	"testing"
	"time"

	election "github.com/atomix/atomix/api/runtime/election/v1"
	lock "github.com/atomix/atomix/api/runtime/lock/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

type lockOutcome struct {
	version uint64
	code    codes.Code
}

// awaitWaiters asks a node over REST, because Atomix's API does not show a lock's queue.
func (s scenario) awaitWaiters(count int) {
	s.eventually(func() bool {
		response := must(http.Get(os.Getenv("REST_URL") + "/v1/primitives"))
		defer response.Body.Close()
		var primitives []struct {
			Name    string
			Figures struct{ Waiters int }
		}
		s.NoError(json.NewDecoder(response.Body).Decode(&primitives))
		for _, primitive := range primitives {
			if primitive.Name == s.id.Name {
				return primitive.Figures.Waiters == count
			}
		}
		return false
	})
}

// enqueue returns once the Lock call has this place in the queue.
func (s scenario) enqueue(ctx context.Context, client lock.LockClient, place int, timeout *time.Duration) <-chan lockOutcome {
	outcome := make(chan lockOutcome, 1)
	go func() {
		response, err := client.Lock(ctx, &lock.LockRequest{ID: s.id, Timeout: timeout})
		outcome <- lockOutcome{response.GetVersion(), status.Code(err)}
	}()
	s.awaitWaiters(place)
	return outcome
}

func TestLockIsGrantedInOrder(t *testing.T) {
	run(t, func(s scenario) {
		a, b, ctx, id := lock.NewLockClient(s.conn), lock.NewLockClient(s.connect()), s.ctx, s.id
		s.Equal(codes.NotFound, codeOf(a.GetLock(ctx, &lock.GetLockRequest{ID: id})))
		s.Equal(codes.Aborted, codeOf(a.Unlock(ctx, &lock.UnlockRequest{ID: id})))
		first := must(a.Lock(ctx, &lock.LockRequest{ID: id, Timeout: new(time.Duration(0))})).Version
		s.NotZero(first)
		s.Equal(first, must(b.GetLock(ctx, &lock.GetLockRequest{ID: id})).Version)
		s.Equal(codes.Aborted, codeOf(b.Unlock(ctx, &lock.UnlockRequest{ID: id})))
		for _, timeout := range []time.Duration{0, -time.Second, 50 * time.Millisecond} {
			s.Equal(codes.Aborted, codeOf(a.Lock(ctx, &lock.LockRequest{ID: id, Timeout: &timeout})))
			s.Equal(codes.Aborted, codeOf(b.Lock(ctx, &lock.LockRequest{ID: id, Timeout: &timeout})))
		}

		s.awaitWaiters(0)
		ofB, ofA := s.enqueue(ctx, b, 1, nil), s.enqueue(ctx, a, 2, new(time.Duration(math.MaxInt64)))
		must(a.Unlock(ctx, &lock.UnlockRequest{ID: id}))
		second := <-ofB
		s.Greater(second.version, first)
		s.Empty(ofA)
		must(b.Unlock(ctx, &lock.UnlockRequest{ID: id}))
		s.Greater((<-ofA).version, second.version)
	})
}

func TestLockFollowsItsOwner(t *testing.T) {
	run(t, func(s scenario) {
		ctx, id, connOfB := s.ctx, s.id, s.connect()
		a, b, c := lock.NewLockClient(s.conn), lock.NewLockClient(connOfB), lock.NewLockClient(s.connect())
		must(a.Lock(ctx, &lock.LockRequest{ID: id}))

		cancellable, cancel := context.WithCancel(ctx)
		cancelled := s.enqueue(cancellable, c, 1, nil)
		cancel()
		s.Equal(codes.Canceled, (<-cancelled).code)
		s.awaitWaiters(0)
		closed := s.enqueue(ctx, c, 1, nil)
		must(c.Close(ctx, &lock.CloseRequest{ID: id}))
		s.Equal(codes.Aborted, (<-closed).code)
		s.awaitWaiters(0)

		ofB := s.enqueue(ctx, b, 1, nil)
		must(a.Close(ctx, &lock.CloseRequest{ID: id}))
		held := (<-ofB).version
		must(a.Close(ctx, &lock.CloseRequest{ID: id}))
		s.Equal(held, must(a.GetLock(ctx, &lock.GetLockRequest{ID: id})).Version)

		s.NoError(connOfB.Close())
		s.Greater(must(c.Lock(ctx, &lock.LockRequest{ID: id})).Version, held)
	})
}

func termOf(number uint64, leader string, queue ...string) election.Term {
	return election.Term{Term: number, Leader: leader, Candidates: queue}
}

func (s scenario) enter(client election.LeaderElectionClient, candidate string) election.Term {
	return must(client.Enter(s.ctx, &election.EnterRequest{ID: s.id, Candidate: candidate})).Term
}

func TestElectionMoves(t *testing.T) {
	run(t, func(s scenario) {
		client, ctx, id := election.NewLeaderElectionClient(s.conn), s.ctx, s.id
		enter := func(name string) election.Term { return s.enter(client, name) }
		withdraw := func(name string) election.Term {
			return must(client.Withdraw(ctx, &election.WithdrawRequest{ID: id, Candidate: name})).Term
		}
		evict := func(name string) election.Term {
			return must(client.Evict(ctx, &election.EvictRequest{ID: id, Candidate: name})).Term
		}
		anoint := func(name string) election.Term {
			return must(client.Anoint(ctx, &election.AnointRequest{ID: id, Candidate: name})).Term
		}
		promote := func(name string) election.Term {
			return must(client.Promote(ctx, &election.PromoteRequest{ID: id, Candidate: name})).Term
		}
		demote := func(name string) election.Term {
			return must(client.Demote(ctx, &election.DemoteRequest{ID: id, Candidate: name})).Term
		}
		s.Equal(termOf(0, ""), must(client.GetTerm(ctx, &election.GetTermRequest{ID: id})).Term)
		s.Equal(codes.InvalidArgument, codeOf(client.Enter(ctx, &election.EnterRequest{ID: id})))
		// Whether the watch begins before the first Enter or after it, its first message has term 1.
		watch := must(client.Watch(ctx, &election.WatchRequest{ID: id}))
		last := termOf(0, "")
		for position, step := range []struct {
			move      func(string) election.Term
			candidate string
			expected  election.Term
		}{
			{enter, "a", termOf(1, "a")},
			{enter, "a", termOf(1, "a")},
			{enter, "b", termOf(1, "a", "b")},
			{enter, "c", termOf(1, "a", "b", "c")},
			{enter, "d", termOf(1, "a", "b", "c", "d")},
			{enter, "b", termOf(1, "a", "b", "c", "d")},
			{anoint, "c", termOf(2, "c", "a", "b", "d")},
			{anoint, "c", termOf(2, "c", "a", "b", "d")},
			{anoint, "unknown", termOf(2, "c", "a", "b", "d")},
			{promote, "d", termOf(2, "c", "a", "d", "b")},
			{promote, "a", termOf(3, "a", "c", "d", "b")},
			{promote, "a", termOf(3, "a", "c", "d", "b")},
			{demote, "c", termOf(3, "a", "d", "c", "b")},
			{demote, "b", termOf(3, "a", "d", "c", "b")},
			{demote, "a", termOf(3, "a", "d", "c", "b")},
			{evict, "unknown", termOf(3, "a", "d", "c", "b")},
			{evict, "c", termOf(3, "a", "d", "b")},
			{withdraw, "a", termOf(4, "d", "b")},
			{evict, "d", termOf(5, "b")},
			{withdraw, "b", termOf(5, "")},
			{enter, "b", termOf(6, "b")},
		} {
			s.Equal(step.expected, step.move(step.candidate), "step %d", position)
			if !reflect.DeepEqual(last, step.expected) {
				s.Equal(step.expected, next(watch).Term, "step %d", position)
			}
			last = step.expected
		}
	})
}

func TestCandidaciesFollowTheirOwner(t *testing.T) {
	run(t, func(s scenario) {
		ctx, id, connOfB := s.ctx, s.id, s.connect()
		a, b := election.NewLeaderElectionClient(s.conn), election.NewLeaderElectionClient(connOfB)
		restarted := election.NewLeaderElectionClient(s.connect())
		s.enter(a, "a1")
		s.enter(a, "a2")
		s.enter(b, "b1")
		s.enter(b, "b2")
		must(b.Promote(ctx, &election.PromoteRequest{ID: id, Candidate: "a2"}))
		watch := must(restarted.Watch(ctx, &election.WatchRequest{ID: id}))
		s.Equal(termOf(2, "a2", "a1", "b1", "b2"), next(watch).Term)

		must(a.Close(ctx, &election.CloseRequest{ID: id}))
		s.Equal(termOf(3, "b1", "b2"), next(watch).Term)
		s.Equal(termOf(3, "b1", "b2"), s.enter(restarted, "b2"))
		s.NoError(connOfB.Close())
		s.Equal(termOf(4, "b2"), next(watch).Term)
		must(restarted.Close(ctx, &election.CloseRequest{ID: id}))
		s.Equal(termOf(4, ""), next(watch).Term)

		later := must(a.Watch(ctx, &election.WatchRequest{ID: id}))
		s.Equal(termOf(5, "a1"), s.enter(a, "a1"))
		s.Equal(termOf(5, "a1"), next(later).Term)
	})
}
