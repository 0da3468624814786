#!/usr/bin/env bash
# shell.sh BINARY local|cluster
#
# Uses every SQL function, index option, setting, shell command and flag. Run it in an empty folder.
set -euo pipefail
binary=$1
export HOME=$PWD TMPDIR=$PWD

# expect TEXT COMMAND...: the command succeeds, and prints the text.
expect() {
  local wanted=$1 printed
  shift
  printed=$("$@") && [[ $printed == *"$wanted"* ]] && return
  printf '%s\nprinted\n%s\nand not\n%s\n' "$*" "$printed" "$wanted" >&2
  exit 1
}

sql() { "$binary" -q --format csv -c "$@"; }
with_table() { sql "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'data/'" "$@"; }
with_index() { with_table "CREATE INDEX i ON t USING entropy (x) INCLUDE (c)" "$@"; }

# numbers CALL...: a query of the calls, rounded, under the headings v0, v1 and so on.
numbers() {
  local at=0 call list=
  for call; do list+="${list:+, }round($call, 6) AS v$((at++))"; done
  echo "SELECT $list"
}

# The colors are a, a, b, c. With their weights, they have 2, 2 and 4 of 8.
expect 4 sql "COPY (SELECT * FROM (VALUES (1, 10, 'a', 1), (2, 20, 'a', 1), (3, 30, 'b', 2), (4, 40, 'c', 4)) v(x, y, c, w))
              TO 'data/t.parquet'"

functions() {
  expect 1.5,1.5,1.5,1.415037,1.0,1.584963,2.0 with_table "$(numbers 'entropy(c)' 'shannon_entropy(c)' \
    'shannon_entropy(c, w)' 'renyi_entropy(2, c)' "renyi_entropy('inf'::double, c, w)" \
    'entropy(DISTINCT c)' 'entropy(struct(c, x))') FROM t"
  expect 1.5,1.5,1.415037,1.0 with_table "$(numbers 'approx_shannon_entropy(0.1, c)' \
    "approx_shannon_entropy('5%', c, w)" 'approx_renyi_entropy(0.1, 2, c)' \
    "approx_renyi_entropy('5%', 'inf'::double, c, w)") FROM t"
  expect $'0.0\n0.0\n1.0\n1.0' with_table \
    "$(numbers 'entropy(c) FILTER (WHERE w > 0) OVER (ORDER BY x ROWS 1 PRECEDING)') FROM t ORDER BY x"
  expect 1.0,1.0,1.584963,1.584963,1.0,1.584963 with_index "$(numbers 'range_shannon(2, 3)' \
    "range_shannon('i', 2, 3)" 'range_renyi(0, 1, 4)' "range_renyi('i', 0, 1, 4)" \
    'approx_range_shannon(0.1, 2, 3)' "approx_range_renyi('i', '5%', 0, 1, 4)") FROM t"
  expect 1.0,1.0,1.584963,1.0,1.584963 with_index "$(numbers 'range_shannon(2, 3)' "box_shannon('i', 2, 3)" \
    "box_renyi('i', 0, 1, 4)" "approx_box_shannon('i', 0.1, 2, 3)" "approx_box_renyi('i', '5%', 0, 1, 4)")"
  expect 'EntropyLookup: index=i, method=auto' with_index "EXPLAIN FORMAT indent SELECT entropy(c) FROM t WHERE x > 1"

  local columns='bucket, x_lo, x_hi, rows, entropy, expected_entropy' objective
  expect $'1,1,2,2,0.0,0.0\n2,3,4,2,1.0,0.5' with_index "SELECT $columns FROM entropy_grid('i', 2)"
  expect $'1,1,2,2,0.0,0.0\n2,3,4,2,1.0,0.5' with_index "SELECT $columns FROM entropy_partition('i', 2)"
  for objective in min_sum min_max max_sum max_min; do
    expect $'1,2\n3,4' with_index "SELECT x_lo, x_hi FROM entropy_partition('i', 2, '$objective', 0, 2)"
  done
  expect 'i,t,auto,4,3,true,x,c,,,0,true,,' with_index "SELECT name, table_name, method, rows, colors, bytes > 0,
    coordinates, color, weight, alphas, pending_rows, simd <> '', path, shards FROM entropy_indexes()"
}

options() {
  local option
  for option in "weight = 'w'" "weight = w" "alphas = '2,0.5,inf'" "max_bytes = '1M'" "max_bytes = 100000" \
    "method = 'auto'" "method = 'per_color'" "method = 'sampling'" "method = 'blocks', t = 0.5" \
    "method = 'color_buckets', t = 0.5" "method = 'staircase', epsilon = 0.2" \
    "path = 'i.entropy'" "shards = 'shards'"; do
    expect 1.5 with_table "CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH ($option)" \
      "$(numbers 'range_shannon(1, 4)')"
  done
  test -f i.entropy -a -d shards
  expect $'2.0\nleft\n0' with_table \
    "CREATE INDEX IF NOT EXISTS i ON t USING entropy (x, y) INCLUDE (c, x) WITH (approximate = true)" \
    "CREATE INDEX IF NOT EXISTS i ON t USING entropy (x) INCLUDE (c)" "CREATE INDEX j ON t USING entropy (x) INCLUDE (c)" \
    "$(numbers 'range_shannon(1, 4, 10, 40)')" "DROP INDEX i, j" "DROP INDEX IF EXISTS i" \
    "SELECT count(*) AS left FROM entropy_indexes()"

  expect $'v0\n1.0\ncount\n2\nv0\n' with_table "CREATE TABLE m AS SELECT x, c FROM t" \
    "CREATE INDEX i ON m USING entropy (x) INCLUDE (c)" "INSERT INTO m VALUES (5, 'd')" \
    "UPDATE m SET c = 'z' WHERE x = 1" "DELETE FROM m WHERE x > 2" "$(numbers "box_shannon('i', 0, 9)")" \
    "TRUNCATE m" "$(numbers "coalesce(box_shannon('i', 0, 9), -1)")"

  expect $'entropy.failure_probability,0.01\nentropy.rewrite,false\nentropy.seed,7' sql \
    "SET entropy.rewrite = false" "SET entropy.failure_probability = 0.01" "SET entropy.seed = 'random'" \
    "SET entropy.seed = 7" "SELECT name, value FROM information_schema.df_settings WHERE name LIKE 'entropy.%' ORDER BY 1"
  expect entropy.rewrite,true sql "SHOW entropy.rewrite"

  printf 'A title\nDay;Mass;Site\n03/04/2024;1,234; caf\xe9\n04/04/2024;2,5;NA\n' >saved.csv
  expect $'2024-04-03,1.234, café\n2024-04-04,2.5,' sql "CREATE EXTERNAL TABLE c STORED AS CSV LOCATION 'saved.csv'
    OPTIONS ('csv.encoding' 'windows-1252', 'csv.decimal' ',', 'csv.skip_rows' '1', 'csv.trim' 'false',
             'format.delimiter' ';', 'format.has_header' 'true', 'format.date_format' '%d/%m/%Y',
             'format.timestamp_format' '%d/%m/%Y %H:%M', 'format.null_value' 'NA', 'format.null_regex' '^none$',
             'format.schema_infer_max_rec' '1000')" "SELECT day, mass, site FROM c"
}

measures() {
  expect 3.0,2.666667,0.625,0.625,0.946395,0.946395 with_table "$(numbers 'hill_number(0, c)' \
    'hill_number(2, c, w)' 'gini_simpson(c)' 'gini_simpson(c, w)' 'pielou_evenness(c)' 'pielou_evenness(c, w)') FROM t"
  expect 1.0,2.0,0.115525,0.6,0.666667,0.6 with_table "$(numbers "divergence('jensen_shannon', c, x <= 2, x >= 3)" \
    "divergence('kullback_leibler', c, x = 3, true)" "divergence('psi', c, x <= 3, x BETWEEN 2 AND 3)" \
    "divergence('bray_curtis', c, x <= 3, x >= 3)" "divergence('jaccard', c, x <= 3, x >= 3)" \
    "divergence('bray_curtis', c, x <= 3, x >= 3, w)") FROM t"
  expect 0.6 with_index "$(numbers "box_divergence('i', 'bray_curtis', 1, 3, 3, 4)")"
  expect 'EntropyLookup: index=k' with_table "CREATE INDEX k ON t USING entropy (c, x) INCLUDE (w)" \
    "EXPLAIN FORMAT indent SELECT c, floor(x / 2), entropy(w), count(*) FROM t GROUP BY 1, 2"
  expect entropy.rewrite,true sql "SET entropy.rewrite = false" "RESET entropy.rewrite" "SHOW entropy.rewrite"
}

# read_as FILE OPTIONS QUERY: the query, of a table `f` that has these options.
read_as() { sql "CREATE EXTERNAL TABLE f STORED AS ${1##*.} LOCATION '$1' OPTIONS ($2)" "$3"; }

file_options() {
  printf 'code,n\n1,5\n2,X\n3,7\n4,100\n' >odd.csv
  expect 123,12 read_as odd.csv "'csv.text' 'code', 'csv.coerce' 'n', 'csv.skip_lines' '5'" \
    "SELECT string_agg(code, '' ORDER BY code), sum(n) FROM f"
  printf 'a,b\nx,y\na,b\nx,y\n' >joined.csv
  expect $'n\n3' read_as joined.csv "'csv.all_rows' 'true'" "SELECT count(*) AS n FROM f"
  printf 'a,b\n"x",1\n' >quotes.csv
  expect $'n\n3' read_as quotes.csv "'csv.quoting' 'false'" "SELECT length(a) AS n FROM f"
  printf 'a,b\nfirst,1,2\nsecond,3,4\n' >names.csv
  expect second,3,4 read_as names.csv "'csv.row_names' 'true'" "SELECT column_1, a, b FROM f"

  printf '{"day":"03/04/2024","since":"2024-01-01","n":"5","site":"caf\xe9"}\n' >saved.json
  local namespace
  for namespace in json csv; do
    expect 2024-04-03,10,6,café read_as saved.json "'json.date_format' '%d/%m/%Y', '$namespace.text' 'since',
      '$namespace.coerce' 'n', '$namespace.encoding' 'windows-1252'" "SELECT day, length(since), n + 1, site FROM f"
  done
}

later_flags() {
  local measure key report
  for measure in entropy richness hill_number gini_simpson pielou_evenness divergence jensen_shannon \
    kullback_leibler psi bray_curtis jaccard; do
    "$binary" map data --by x --color c --cells 2 --measure "$measure" --title "Of $measure" -o measure.svg -q
    expect "Of $measure" cat measure.svg
  done
  "$binary" map data --by x --color c --shards map-shards --title 'Of shards' -o shards.svg -q
  expect 'Of shards' cat shards.svg
  test -d map-shards

  expect '"rows": 4' "$binary" partition data --dry-run --json --encodings compatible
  report=$("$binary" partition data --dry-run --json --encodings modern --max-rows 2)
  for key in planned_bytes is_copy pruning column before after; do
    expect "\"$key\":" echo "$report"
  done
}

shell_flags() {
  echo "CREATE TABLE f AS SELECT 41 + 1 AS answer;" >first.sql
  local query='SELECT answer FROM f'
  expect '| 42' "$binary" --quiet --file first.sql --command "$query" --format table --maxrows inf --color
  expect $'answer\n42' "$binary" -q -f first.sql -c "$query" --format tsv --maxrows 5
  expect '[{"answer":42}]' "$binary" -q -f first.sql -c "$query" --format json
  expect '{"answer":42}' "$binary" -q -f first.sql -c "$query" --format nd-json
  expect 42 "$binary" -q -f first.sql -c "$query" --format automatic
  expect 42 "$binary" -q --rc first.sql <<<"$query;"
  expect 42 "$binary" -q -r first.sql <<<"$query;"
  expect 1.5 "$binary" -q -p data -b 2 -m 100m -d 1g -c "SELECT entropy(c) FROM 't.parquet'"
  expect 1.5 "$binary" -q --data-path data --batch-size 2 --memory-limit 100m --disk-limit 1g --mem-pool-type fair \
    --top-memory-consumers 2 --object-store-profiling summary -c "SELECT entropy(c) FROM 't.parquet'"
  expect 1 "$binary" -q --mem-pool-type greedy --object-store-profiling disabled -c 'SELECT 1'
  expect $'answer\n42' "$binary" -q <<<$'\\i first.sql\n\\d\n\\d f\n\\?\n\\pset format csv\n'"$query;"$'\n\\q'
  expect range-entropy "$binary" --version
  expect range-entropy "$binary" -V
  expect Usage "$binary" --help
  expect Usage "$binary" -h
  expect 4 sql "SELECT max(row_group_num_rows) FROM parquet_metadata('data/t.parquet')" \
    "SELECT count(*) FROM metadata_cache(), statistics_cache(), list_files_cache()"
}

map_flags() {
  "$binary" map data --by x,y --color c --output long.svg --weight w --alpha 2 --cells 2,2 --buckets 2 \
    --objective min_max --where 'x > 0' --title 'A pinned title' --quiet --memory-limit 100m \
    --mem-pool-type fair --top-memory-consumers 1 --disk-limit 1g
  expect 'A pinned title' cat long.svg
  printf 'x;c\n1,5;a\n2,5;b\n' >commas.csv
  "$binary" map commas.csv --by x --color c -o short.svg --order inf -k 2 -q -m 100m -d 1g --option csv.decimal=,
  expect Min-entropy cat short.svg
}

partition_flags() {
  local report key
  report=$("$binary" partition data/t.parquet --output out.parquet --reorder --row-groups 2 --min-rows 1 --max-rows 3 \
    --min-bytes 1 --max-bytes 1g --by x --color c --compression 'zstd(3)' --memory-limit 200m --format json --quiet)
  for key in files input output rows sampled_rows input_bytes output_bytes compression row_groups coordinates \
    sort_keys encodings steps lever bytes notes; do
    expect "\"$key\":" echo "$report"
  done
  expect '"output_bytes": null' "$binary" partition data --dry-run --json --reorder --coordinates x,y --colors c,w
  expect out.parquet "$binary" partition data -o out.parquet --force -m 200m -q --format text
  expect 4,1.5 sql "SELECT count(*), entropy(c) FROM 'out.parquet'"
}

# address_in FILE: the address that a server prints when it starts.
address_in() {
  for _ in {1..600}; do
    grep -o '127.0.0.1:[0-9]*' "$1" && return
    sleep 0.1
  done
  return 1
}

cluster_flags() {
  trap 'kill -9 $(jobs -p)' EXIT
  mkdir work
  "$binary" scheduler --port 0 --bind 127.0.0.1 --host 127.0.0.1 --executor-timeout 30 >scheduler.log &
  local scheduler
  scheduler=$(address_in scheduler.log)
  "$binary" executor --scheduler "$scheduler" --port 0 --task-port 0 --bind 127.0.0.1 --host 127.0.0.1 \
    --cores 1 --memory-limit 1g --work-dir work >long.log &
  "$binary" executor --scheduler "$scheduler" -m 1g >short.log &
  address_in long.log && address_in short.log
  expect 1.5 with_table "CREATE INDEX i ON t USING entropy (x) INCLUDE (c) WITH (shards = 'shards')" \
    "$(numbers 'entropy(c)') FROM t" --cluster "$scheduler"
  "$binary" map data --by x --color c --shards map-shards --cluster "$scheduler" --title 'On a cluster' -o map.svg -q
  expect 'On a cluster' cat map.svg
}

case $2 in
  local) functions; options; shell_flags; map_flags; partition_flags; measures; file_options; later_flags ;;
  cluster) cluster_flags ;;
  *) exit 2 ;;
esac
echo pinned
