package server

import (
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/catalog"
)

// collector reads the status at each scrape, so metrics and the command line cannot differ.
type collector struct{ *Server }

// Describe describes nothing, which leaves the registry to take the metrics as they come.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	var labels prometheus.Labels
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("fedhub_"+name, help, nil, labels), prometheus.GaugeValue, value)
	}
	count := func(name, help string, n int) { gauge(name, help, float64(n)) }
	flag := func(name, help string, set bool) {
		value := 0.0
		if set {
			value = 1
		}
		gauge(name, help, value)
	}
	instant := func(name, help string, t time.Time) {
		if !t.IsZero() {
			gauge(name+"_timestamp_seconds", help, float64(t.Unix()))
		}
	}
	if c.mdqCache != nil {
		count("mdq_cache_bytes", "Size of the signed answers that are kept.", c.mdqCache.Size())
	}
	flag("reload_refused", "Whether the latest reload was refused, so that an older policy is in force.", c.reloadRefused.Load())
	for i := 0; c.hosts != nil && i < len(c.hosts.Groups); i++ {
		if g := c.hosts.Groups[i]; g.Directory != nil {
			p, err := c.hosts.Provisioning(context.Background(), g)
			labels = prometheus.Labels{"host_group": g.Name}
			flag("directory_up", "Whether the latest pass over the directory succeeded.", err == nil && p.Fault == "")
			instant("directory_written", "When the directory was last found, or made, right.", p.Written)
		}
	}
	status := c.status()
	for _, s := range status.Sources {
		labels = prometheus.Labels{"source": s.Name}
		flag("source_up", "Whether the source's latest try succeeded and its content is valid.", s.Health == catalog.Healthy)
		flag("source_held", "Whether the source has shrunk and waits for an operator.", s.Held != nil)
		count("source_entities", "Entities of the source that are in use.", s.Entities)
		count("source_set_aside_entities", "Entities of the source that are unsound, expired or duplicates.", len(s.SetAside))
		count("source_invalid_entities", "Entities of the source that are in use but not valid SAML metadata, and so not published.", len(s.Unpublished))
		count("source_expiring_keys", "Certificates of the source and its entities that end within 30 days.", len(s.ExpiringKeys))
		instant("source_checked", "When the source was last found good.", s.Checked)
		instant("source_valid_until", "When the source's content expires.", s.ValidUntil)
		labels["state"] = string(s.Health)
		count("source_state", "Always 1; the state is the label.", 1)
	}
	for _, f := range status.Feeds {
		labels = prometheus.Labels{"feed": f.Name}
		flag("feed_up", "Whether the feed is current, and has been pushed if it is to be.", f.Error == "" && f.PushError == "")
		count("feed_entities", "Entities in the feed.", f.Entities)
		count("feed_left_out_entities", "Entities that the feed selects but cannot publish.", len(f.LeftOut))
		instant("feed_signed", "When the feed was signed.", f.Signed)
		instant("feed_valid_until", "When the feed expires.", f.ValidUntil)
		instant("feed_pushed", "When the feed last reached its metadata service.", f.Pushed)
	}
}

// MetricsHandler serves Prometheus metrics.
func (s *Server) MetricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := new(web.Mux)
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	return mux
}

// serveMetrics uses a listener of their own, since metrics are not for the public.
func (s *Server) serveMetrics(ctx context.Context, work *sync.WaitGroup) error {
	if s.config.Metrics == nil {
		return nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", string(s.config.Metrics.Listen))
	if err != nil {
		return s.config.At("metrics.listen", err)
	}
	server := &http.Server{Handler: s.MetricsHandler(), ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() }) // a scrape that is cut off is simply repeated
	work.Go(func() {
		if err := server.Serve(listener); ctx.Err() == nil {
			s.log.ErrorContext(ctx, "serving metrics", "error", err)
		}
	})
	return nil
}
