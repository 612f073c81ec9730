-- The tables of a fleet's database. Each engine fills in the words that begin with a dollar sign.
-- On a database of an earlier format, this adds what is missing.

CREATE TABLE IF NOT EXISTS fleet (
    format integer NOT NULL,
    identity text NOT NULL,  -- Collectors with the same one share the load.
    set_aside bigint NOT NULL DEFAULT 0
);

-- For each user that the broker has given messages to. All rows have the same prefix and days.
CREATE TABLE IF NOT EXISTS collector_options (
    broker_user text PRIMARY KEY,
    topic_prefix text NOT NULL,
    days_kept bigint
);

CREATE TABLE IF NOT EXISTS stations (
    station text PRIMARY KEY,
    heard $time NOT NULL,
    records bigint NOT NULL DEFAULT 0,
    corrections bigint NOT NULL DEFAULT 0,
    events bigint NOT NULL DEFAULT 0,
    conflicts bigint NOT NULL DEFAULT 0,
    said_online boolean NOT NULL DEFAULT FALSE,
    backlog bigint,
    alarms bigint,
    status text
);

-- The readings of one meter in one epoch.
CREATE TABLE IF NOT EXISTS series (
    id bigint PRIMARY KEY,
    station text NOT NULL,
    meter text NOT NULL,
    epoch text NOT NULL,
    readings bigint NOT NULL,
    first_seq bigint NOT NULL,
    first_time $time NOT NULL,
    last_seq bigint NOT NULL,
    last_time $time NOT NULL,
    step bigint NOT NULL,
    UNIQUE (station, meter, epoch)
);

CREATE TABLE IF NOT EXISTS gaps (
    series bigint NOT NULL,
    first_seq bigint NOT NULL,
    last_seq bigint NOT NULL,
    time_before $time NOT NULL,
    time_after $time NOT NULL,
    step bigint NOT NULL,
    PRIMARY KEY (series, last_seq)
);

-- The days on which readings came, in their order of creation.
CREATE TABLE IF NOT EXISTS days (number bigint PRIMARY KEY, day text NOT NULL UNIQUE);

CREATE TABLE IF NOT EXISTS readings (
    received $time NOT NULL,
    series bigint NOT NULL,
    seq bigint NOT NULL,
    time $time NOT NULL,
    quality text NOT NULL,
    payload text NOT NULL
) $partitioned;
CREATE INDEX IF NOT EXISTS readings_by_seq ON readings (series, seq);
CREATE INDEX IF NOT EXISTS readings_by_time ON readings (series, time);

-- Records, corrections and events.
CREATE TABLE IF NOT EXISTS entries (
    station text NOT NULL,
    hash text NOT NULL,
    content text NOT NULL,  -- A digest without what the journal adds.
    chain text NOT NULL,
    id bigint,
    epoch text NOT NULL,
    time $time NOT NULL,
    type text NOT NULL,
    meter text,
    period text,
    period_start $time,
    period_end $time,
    record_id bigint,
    quality text,
    message text,
    payload text NOT NULL,
    received $time NOT NULL,
    PRIMARY KEY (station, hash)
);
CREATE INDEX IF NOT EXISTS entries_by_id ON entries (station, id);
CREATE INDEX IF NOT EXISTS entries_by_time ON entries (station, time);
CREATE INDEX IF NOT EXISTS entries_by_period ON entries (station, meter, type, period_start);
CREATE INDEX IF NOT EXISTS entries_in_doubt ON entries (station) WHERE chain <> 'ok';
CREATE INDEX IF NOT EXISTS clock_steps ON entries (station) WHERE type = 'clock_step';

CREATE TABLE IF NOT EXISTS amounts (
    station text NOT NULL,
    hash text NOT NULL,
    quantity text NOT NULL,
    direction text NOT NULL,
    measured double precision,
    uncertainty double precision,
    substituted double precision NOT NULL,
    unit text NOT NULL,
    PRIMARY KEY (station, hash, quantity, direction)
);

-- Records that are not billed, because their rival from another ledger has the same period.
CREATE TABLE IF NOT EXISTS doubled (
    station text NOT NULL,
    hash text NOT NULL,
    rival text NOT NULL,
    PRIMARY KEY (station, hash, rival)
);
CREATE INDEX IF NOT EXISTS doubled_by_rival ON doubled (station, rival);

-- Records of a day that lack gas which its hours have.
CREATE TABLE IF NOT EXISTS short_days (
    station text NOT NULL,
    hash text NOT NULL,
    PRIMARY KEY (station, hash)
);

CREATE TABLE IF NOT EXISTS set_aside (
    number bigint PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    received $time NOT NULL,
    topic text NOT NULL,
    cause text NOT NULL,
    reason text NOT NULL,
    size bigint NOT NULL,
    content $bytes NOT NULL
);
