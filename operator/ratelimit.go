package operator

import (
	"sync"
	"time"
)

// logRateLimit keeps a log line that could come in floods to one in ten
// seconds. Any goroutine may use it, and the zero value is ready.
type logRateLimit struct {
	mu   sync.Mutex
	last time.Time // when the line was last allowed
}

// allow reports whether the line may be logged now, and if so counts it as logged.
func (l *logRateLimit) allow() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.last) < 10*time.Second {
		return false
	}
	l.last = time.Now()
	return true
}
