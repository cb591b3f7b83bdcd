#!/usr/bin/env bash
# What the scripts in this folder share. Sourcing it enters a temporary folder, which goes on exit along with any server.
releases=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export DOTNET_CLI_TELEMETRY_OPTOUT=1 DOTNET_NOLOGO=1 K2FAST_SERVER
unset K2FAST_CA K2FAST_TOKEN

work=$(mktemp -d)
server=
trap '[ -z "$server" ] || { kill "$server" && wait "$server"; } || true; rm -rf "$work"' EXIT
cd "$work" || exit

fail() {
  echo "FAILED: $1" >&2
  exit 1
}

# Usage: await COMMAND...
await() {
  for _ in {1..900}; do
    "$@" && return
    kill -0 "$server" || break
    sleep 0.2
  done
  fail "waited in vain for: $*"$'\n'"$(cat log)"
}

# Usage: start READY_WORDS COMMAND...
start() {
  local ready=$1
  shift
  : >log
  "$@" >>log 2>&1 &
  server=$!
  await grep -q "$ready" log
}

# Usage: start_node K2FAST FLAG...
start_node() {
  start 'listening on' "$1" serve --listen 127.0.0.1:0 --cores 1 --shards 2 "${@:2}"
  K2FAST_SERVER=$(sed -n 's/.*listening on //p' log)
}

# Usage: start_demo K2FAST FLAG...
start_demo() {
  start '"nodes"' "$1" demo --port 0 --rtt 0 --lease 20s --json "${@:2}"
  K2FAST_SERVER=$(address_in east)
}

# Usage: address_in REGION, of the running demo
address_in() { grep -m1 '"nodes"' log | jq -r --arg region "$1" 'first(.nodes[] | select(.region == $region)).address'; }

# Usage: stop SIGNAL
stop() {
  kill "-$1" "$server"
  wait "$server" 2>/dev/null || [ "$1" = KILL ]
  server=
}

# Usage: build_tour BUILD_FOLDER
# Compiles tour/out/tour against that build's client library. It runs Tour.cs, or with the argument `api` prints PublicApi.cs.
build_tour() {
  mkdir tour
  cp "$releases/Tour.cs" "$releases/PublicApi.cs" tour
  cat >tour/Program.cs <<'END'
using K2Fast.Tests.Deploy;

if (args is ["api"])
    Console.WriteLine(string.Join('\n', PublicApi.Describe()));
else
    await Tour.RunAsync(Environment.GetEnvironmentVariable("K2FAST_SERVER")!, Environment.GetEnvironmentVariable("K2FAST_TOKEN"));
END
  # ASP.NET Core has the libraries that the client's package would bring along. Without a list of dependencies, the program
  # takes whichever libraries lie beside it.
  cat >tour/tour.csproj <<END
<Project Sdk="Microsoft.NET.Sdk.Web">
  <PropertyGroup>
    <TargetFramework>net10.0</TargetFramework>
    <ImplicitUsings>enable</ImplicitUsings>
    <Nullable>enable</Nullable>
    <InvariantGlobalization>true</InvariantGlobalization>
    <GenerateDependencyFile>false</GenerateDependencyFile>
  </PropertyGroup>
  <ItemGroup>
    <Reference Include="$1/K2Fast.Client.dll" />
    <Reference Include="$1/K2Fast.Protocol.dll" />
  </ItemGroup>
</Project>
END
  dotnet build tour -o tour/out -v quiet >tour/log || fail "$(cat tour/log)"
}
