-- Drift in a column, found by comparing each day with a baseline. The payments are synthetic: one a
-- minute for half a year. From 11 May on, two of the ways to pay trade their shares.

CREATE TABLE payments AS
WITH minutes AS (
  SELECT TIMESTAMP '2026-01-01' + arrow_cast(value * 60, 'Duration(Second)') AS paid,
         value * 0.6180339887 % 1 AS chance
  FROM range(181 * 1440)
)
SELECT paid,
       CASE WHEN chance < 0.5 THEN 'card'
            WHEN chance < 0.6 THEN 'invoice'
            WHEN chance < 0.68 THEN 'wallet'
            WHEN chance < 0.76 THEN 'transfer'
            WHEN paid < '2026-05-11' THEN 'transfer' ELSE 'wallet' END AS method
FROM minutes;

CREATE INDEX by_time ON payments USING entropy (paid) INCLUDE (method);

-- Each day against January. January is looked up once, and each day once.
CREATE TABLE days AS
SELECT day::date AS day,
       box_shannon('by_time', day, day + INTERVAL '86399 seconds') AS bits,
       box_divergence('by_time', 'psi', day, day + INTERVAL '86399 seconds', '2026-01-01', '2026-01-31 23:59:59') AS psi
FROM generate_series(TIMESTAMP '2026-02-01', TIMESTAMP '2026-06-30', INTERVAL '1 day') days(day);

-- Entropy misses the change, since the column is as mixed as before. The stability index does not.
SELECT date_trunc('month', day)::date AS month, round(avg(bits), 2) AS bits, round(max(psi), 3) AS worst_psi
FROM days GROUP BY month ORDER BY month;

-- A common rule takes an index above 0.25 for a real change.
SELECT min(day) AS drift_starts FROM days WHERE psi > 0.25;

-- How far apart are the times before and after, by other methods?
SELECT round(divergence('jensen_shannon', method, paid >= '2026-05-11', paid < '2026-05-11'), 3) AS jensen_shannon,
       round(divergence('kullback_leibler', method, paid >= '2026-05-11', paid < '2026-05-11'), 3) AS kullback_leibler,
       divergence('jaccard', method, paid >= '2026-05-11', paid < '2026-05-11') AS jaccard
FROM payments;

-- And which value grew most, in payments a day.
SELECT method,
       count(*) FILTER (WHERE paid < '2026-02-01') / 31 AS in_january,
       count(*) FILTER (WHERE paid >= '2026-06-01') / 30 AS in_june
FROM payments GROUP BY method ORDER BY in_june - in_january DESC LIMIT 1;
