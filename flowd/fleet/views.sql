-- The views of a fleet's database. A later format may add columns at their ends, and removes none.

CREATE VIEW records AS
SELECT station, meter, period, period_start, period_end, quality, chain, id, hash, payload
FROM entries e
WHERE type = 'record' AND chain <> 'conflict' AND (chain <> 'provisional' OR NOT EXISTS (
    SELECT 1 FROM entries d
    WHERE (d.station, d.meter, d.type, d.period_start, d.period)
        = (e.station, e.meter, e.type, e.period_start, e.period)
    AND d.chain <> 'provisional'
)) AND NOT EXISTS (SELECT 1 FROM doubled x WHERE (x.station, x.hash) = (e.station, e.hash));

-- For each record, the one that holds.
CREATE VIEW corrections AS
SELECT station, meter, period_start, period_end, record_id, quality, chain, id, hash, message, payload
FROM entries e
WHERE type = 'correction' AND chain NOT IN ('conflict', 'provisional') AND NOT EXISTS (
    SELECT 1 FROM entries l
    WHERE (l.station, l.meter, l.type, l.period_start, l.record_id)
        = (e.station, e.meter, e.type, e.period_start, e.record_id)
    AND l.chain <> 'conflict' AND (l.id, l.hash) > (e.id, e.hash)
);

CREATE VIEW events AS
SELECT station, time, type, meter, message, chain, id, hash, payload
FROM entries
WHERE type NOT IN ('record', 'correction');

CREATE VIEW billing_hours AS
SELECT r.station, r.meter, r.period_start, r.period_end, a.quantity, a.direction,
    a.measured + a.substituted AS amount, a.unit, a.measured, a.uncertainty, a.substituted,
    CASE
        WHEN 'altered' IN (r.chain, c.chain) THEN 'altered'
        WHEN EXISTS (SELECT 1 FROM doubled x WHERE (x.station, x.rival) = (r.station, r.hash))
            THEN 'disputed'
        WHEN r.chain = 'provisional' THEN 'provisional'
        ELSE coalesce(c.quality, r.quality)
    END AS quality,
    c.id IS NOT NULL AS corrected
FROM records r
LEFT JOIN corrections c
    ON (c.station, c.meter, c.period_start, c.record_id) = (r.station, r.meter, r.period_start, r.id)
JOIN amounts a ON (a.station, a.hash) = (r.station, coalesce(c.hash, r.hash))
WHERE r.period = 'hour';

-- A day's record, and what the corrections of its hours have changed. After a wrong clock a day can
-- have several records, and an hour belongs to the next that was issued.
CREATE VIEW billing_days AS
SELECT d.station, d.meter, d.period_start, d.period_end, a.quantity, a.direction,
    a.measured + a.substituted
        + coalesce(sum(anew.measured - issued.measured + anew.substituted - issued.substituted), 0) AS amount,
    a.unit,
    a.measured + coalesce(sum(anew.measured - issued.measured), 0) AS measured,
    CASE WHEN count(c.id) = 0 THEN a.uncertainty END AS uncertainty,
    a.substituted + coalesce(sum(anew.substituted - issued.substituted), 0) AS substituted,
    CASE
        WHEN d.chain = 'altered' OR count(*) FILTER (WHERE 'altered' IN (c.chain, h.chain)) > 0
            THEN 'altered'
        WHEN EXISTS (SELECT 1 FROM doubled x WHERE (x.station, x.rival) = (d.station, d.hash))
            THEN 'disputed'
        WHEN d.chain = 'provisional' THEN 'provisional'
        WHEN count(c.id) > count(anew.measured - issued.measured)
            OR EXISTS (SELECT 1 FROM short_days x WHERE (x.station, x.hash) = (d.station, d.hash))
            THEN 'incomplete'
        WHEN count(c.id) > 0 AND d.quality = 'bad' OR count(*) FILTER (WHERE c.quality <> 'good') > 0
            THEN 'uncertain'
        ELSE d.quality
    END AS quality,
    count(c.id) > 0 AS corrected
FROM records d
JOIN amounts a ON (a.station, a.hash) = (d.station, d.hash)
LEFT JOIN corrections c
    ON (c.station, c.meter) = (d.station, d.meter) AND c.record_id < d.id
    AND c.period_start >= d.period_start AND c.period_start < d.period_end
    AND NOT EXISTS (
        SELECT 1 FROM entries e
        WHERE (e.station, e.meter, e.type, e.period) = (d.station, d.meter, 'record', 'day')
        AND e.id > c.record_id AND e.id < d.id
        AND c.period_start >= e.period_start AND c.period_start < e.period_end
    )
LEFT JOIN records h
    ON (h.station, h.meter, h.period_start, h.id) = (c.station, c.meter, c.period_start, c.record_id)
LEFT JOIN amounts anew ON (anew.station, anew.hash, anew.quantity, anew.direction, anew.unit)
    = (c.station, c.hash, a.quantity, a.direction, a.unit)
LEFT JOIN amounts issued ON (issued.station, issued.hash, issued.quantity, issued.direction, issued.unit)
    = (h.station, h.hash, a.quantity, a.direction, a.unit)
WHERE d.period = 'day'
GROUP BY d.station, d.meter, d.period_start, d.period_end, d.hash, d.chain, d.quality,
    a.quantity, a.direction, a.unit, a.measured, a.uncertainty, a.substituted;

CREATE VIEW flows AS
SELECT s.station, s.meter, s.epoch, r.seq, r.time, r.quality, f.key AS quantity,
    CAST(f.value ->> 'value' AS double precision) AS value,
    CAST(f.value ->> 'U' AS double precision) AS uncertainty,
    f.value ->> 'unit' AS unit
FROM series s JOIN readings r ON r.series = s.id, json_each($payload -> 'values') f;

-- With a publish_period, one number in `step` was published. A meter's numbers go on from one
-- epoch to the next, so there can also be a gap between two.
CREATE VIEW missing_readings AS
SELECT station, meter, epoch, first_seq, last_seq, time_before, time_after,
    CASE WHEN last_seq - first_seq < step THEN 1
        ELSE (last_seq - first_seq + 1 + step / 2) / step
    END AS readings
FROM (
    SELECT s.station, s.meter, s.epoch, g.first_seq, g.last_seq, g.time_before, g.time_after, g.step
    FROM gaps g JOIN series s ON s.id = g.series
    UNION ALL
    SELECT * FROM (
        SELECT station, meter, epoch, max(last_seq) OVER earlier + 1 AS first_seq,
            first_seq - 1 AS last_seq, lag(last_time) OVER earlier AS time_before, first_time, step
        FROM series
        WINDOW earlier AS (
            PARTITION BY station, meter ORDER BY first_seq
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        )
    ) between_epochs
    WHERE first_seq <= last_seq AND time_before <= first_time
) found;

-- The first entry that came from a station has nothing to be checked against, which is no fault.
CREATE VIEW chain_faults AS
SELECT station, id, time, CASE chain WHEN 'unchecked' THEN 'after_missing' ELSE chain END AS fault
FROM entries e
WHERE chain <> 'ok' AND chain <> 'provisional' AND (chain <> 'unchecked' OR EXISTS (
    SELECT 1 FROM entries b
    WHERE b.station = e.station AND b.id < e.id AND (b.time <= e.time OR b.epoch = e.epoch)
));

CREATE VIEW billing_faults AS
SELECT station, meter, period, period_start, period_end, fault, id, hash, payload
FROM (
    SELECT station, hash, 'doubled' AS fault FROM doubled
    UNION SELECT station, hash, 'short_day' FROM short_days
) found
JOIN entries USING (station, hash);

-- Each station sends records every hour, so one that has been silent for two is not online.
CREATE VIEW overview AS
SELECT s.station, said_online AND heard > $two_hours_ago AS online, heard, backlog, alarms,
    CAST(coalesce(r.readings, 0) AS bigint) AS readings,
    CAST(coalesce(m.readings, 0) AS bigint) AS missing_readings,
    records, corrections, events, conflicts,
    s.station NOT IN (SELECT station FROM chain_faults) AS chain_ok
FROM stations s
LEFT JOIN (SELECT station, sum(readings) AS readings FROM series GROUP BY station) r
    ON r.station = s.station
LEFT JOIN (SELECT station, sum(readings) AS readings FROM missing_readings GROUP BY station) m
    ON m.station = s.station;
