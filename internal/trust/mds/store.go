package mds

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/trust/source"
)

// chunkSize keeps a large document from ever being in memory whole.
const chunkSize = 1 << 20

// markChange also makes publications take turns, since each waits for the row.
func markChange(ctx context.Context, tx db.Querier) error {
	_, err := tx.ExecContext(ctx, `UPDATE mds_changes SET mark = $1`, secret.NewID())
	return err
}

func latestChange(ctx context.Context, q db.Querier) (mark string, err error) {
	err = q.QueryRowContext(ctx, `SELECT mark FROM mds_changes`).Scan(&mark)
	return mark, err
}

// store replaces an entity's document or, with an aggregate, all that the federation has
// published. It gives the entities that belong to another federation.
func (f *Federation) store(ctx context.Context, tx db.Querier, d *document) (foreign []feed.Problem, err error) {
	if err := markChange(ctx, tx); err != nil {
		return nil, err
	}
	if err := f.checkOrder(ctx, tx, d); err != nil {
		return nil, err
	}
	if _, err := tx.ExecContext(ctx, `DELETE FROM mds_documents WHERE federation = $1 AND (entity_id = $2 OR $2 = '')`, f.Name, d.entityID); err != nil {
		return nil, err
	}
	if _, err := tx.ExecContext(ctx, `INSERT INTO mds_documents (id, federation, entity_id, edition, published_at) VALUES ($1, $2, $3, $4, $5)`,
		d.id, f.Name, d.entityID, db.JSON(new(source.EditionOf(d.read.Header))), d.published.UnixMilli()); err != nil {
		return nil, err
	}
	if err := writeChunks(ctx, tx, d); err != nil {
		return nil, err
	}
	if foreign, err = f.claim(ctx, tx, d); err != nil {
		return nil, err
	}
	detail := fmt.Sprintf("%s, %d entities", f.Name, len(d.read.Entries)-len(foreign))
	return foreign, audit.Record(ctx, tx, audit.Event{At: d.published, Action: "metadata.published", Service: d.entityID, Detail: detail})
}

func (f *Federation) claim(ctx context.Context, tx db.Querier, d *document) (foreign []feed.Problem, err error) {
	for _, e := range d.read.Entries {
		until := int64(math.MaxInt64)
		if !e.ValidUntil.IsZero() {
			until = e.ValidUntil.UnixMilli()
		}
		claimed, err := db.Changed(tx.ExecContext(ctx,
			`INSERT INTO mds_claims (entity_id, federation, document, valid_until) VALUES ($1, $2, $3, $4)
			 ON CONFLICT (entity_id) DO UPDATE SET federation = excluded.federation, document = excluded.document, valid_until = excluded.valid_until
			 WHERE mds_claims.federation = excluded.federation OR mds_claims.valid_until <= $5`,
			e.ID, f.Name, d.id, until, d.published.UnixMilli()))
		if err != nil {
			return nil, err
		}
		if !claimed {
			foreign = append(foreign, e.Problem("another federation published it first"))
		}
	}
	return foreign, nil
}

// remove withdraws an entity. An aggregate that holds it cannot be cut, and is still forwarded
// for its other entities until the next one is published.
func (f *Federation) remove(ctx context.Context, tx db.Querier, entityID string, now time.Time) error {
	if err := markChange(ctx, tx); err != nil {
		return err
	}
	if err := f.amend(ctx, tx, now); err != nil {
		return err
	}
	for _, statement := range []string{
		`DELETE FROM mds_claims WHERE federation = $1 AND entity_id = $2`,
		`DELETE FROM mds_documents WHERE federation = $1 AND entity_id = $2`,
	} {
		if _, err := tx.ExecContext(ctx, statement, f.Name, entityID); err != nil {
			return err
		}
	}
	return audit.Record(ctx, tx, audit.Event{At: now, Action: "metadata.withdrawn", Service: entityID, Detail: f.Name})
}

func writeChunks(ctx context.Context, tx db.Querier, d *document) error {
	chunk := make([]byte, chunkSize)
	for offset := int64(0); offset < d.content.Size(); offset += chunkSize {
		n, err := d.content.ReadAt(chunk, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if _, err := tx.ExecContext(ctx, `INSERT INTO mds_chunks (document, number, content) VALUES ($1, $2, $3)`, d.id, offset/chunkSize, chunk[:n]); err != nil {
			return err
		}
	}
	return nil
}

func readChunks(ctx context.Context, q db.Querier, id string, w io.Writer) error {
	return db.Each(ctx, q, `SELECT content FROM mds_chunks WHERE document = $1 ORDER BY number`, id, func(rows *sql.Rows) error {
		var chunk sql.RawBytes
		if err := rows.Scan(&chunk); err != nil {
			return err
		}
		_, err := w.Write(chunk)
		return err
	})
}

func listDocuments(ctx context.Context, q db.Querier, federation string) (all []*document, err error) {
	err = db.Each(ctx, q, `SELECT id, entity_id, published_at FROM mds_documents WHERE federation = $1 ORDER BY entity_id`, federation, func(rows *sql.Rows) error {
		var d document
		var published int64
		err := rows.Scan(&d.id, &d.entityID, &published)
		d.published, all = time.UnixMilli(published), append(all, &d)
		return err
	})
	return all, err
}

// listClaims gives the document that holds each of a federation's entities.
func listClaims(ctx context.Context, q db.Querier, federation string) (map[string]string, error) {
	claims := make(map[string]string)
	return claims, db.Each(ctx, q, `SELECT entity_id, document FROM mds_claims WHERE federation = $1`, federation, func(rows *sql.Rows) error {
		var entityID, id string
		err := rows.Scan(&entityID, &id)
		claims[entityID] = id
		return err
	})
}
