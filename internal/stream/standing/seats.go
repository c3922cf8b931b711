package standing

// A model's seat is its place in [Book.Models]. Each message needs the seats of every
// open round's models, and searching for each by name would take a tenth of its time.

// seatFinder is [Book.seat] for names that mostly come in the book's own order.
type seatFinder struct {
	book *Book
	next int
}

func (f *seatFinder) of(name string) int {
	seat := f.next
	if seat == len(f.book.Models) {
		seat = 0
	}
	if f.book.Models[seat].Name != name {
		seat = f.book.seat(name)
	}
	f.next = seat + 1
	return seat
}

// seating remembers the seats of the last list of names, which the next round often shares.
type seating struct {
	names []string
	seats []int
}

// of returns the seats of the names. They are valid until the next call.
func (s *seating) of(finder *seatFinder, names []string) []int {
	if len(names) == 0 {
		return nil
	}
	if len(names) != len(s.names) || &names[0] != &s.names[0] {
		s.names, s.seats = names, s.seats[:0]
		for _, name := range names {
			s.seats = append(s.seats, finder.of(name))
		}
	}
	return s.seats
}
