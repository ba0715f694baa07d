#!/usr/bin/env escript
%%! -name first@127.0.0.1 -setcookie bench -start_epmd false +sbwt none +sbwtdcpu none +sbwtdio none
%% Prints the nodes' process ids. Then each line "ACTIVITY CALLERS MILLISECONDS" runs a round.
-mode(compile).

main([Count]) ->
    Rows = list_to_integer(Count),
    Nodes = [node(), peer(second), peer(third)],
    %% Otherwise Mnesia reports that it is overloaded, and spends its time dumping its log.
    erpc:multicall(Nodes, application, set_env, [[{mnesia, [{dump_log_write_threshold, 50000}, {dc_dump_limit, 40}]}]]),
    ok = mnesia:create_schema(Nodes),
    erpc:multicall(Nodes, mnesia, start, []),
    {atomic, ok} = mnesia:create_table(rows, [{disc_copies, Nodes}]),
    [ok = mnesia:dirty_write({rows, Row, value(Row)}) || Row <- lists:seq(1, Rows)],
    say([list_to_integer(erpc:call(Node, os, getpid, [])) || Node <- Nodes]),
    serve(Rows, Nodes).

%% Schedulers that spin while they wait would take the cores from the other nodes.
peer(Name) ->
    Flags = string:lexemes("-setcookie bench -start_epmd false +sbwt none +sbwtdcpu none +sbwtdio none", " "),
    {ok, _, Node} = peer:start_link(#{name => Name, host => "127.0.0.1", longnames => true, args => Flags}),
    Node.

value(Row) -> binary:copy(<<Row:32>>, 25).

say(Numbers) -> io:format("= ~s~n", [lists:join(" ", [integer_to_list(Number) || Number <- Numbers])]).

micros() -> erlang:monotonic_time(microsecond).

serve(Rows, Nodes) ->
    case io:fread("", "~a ~d ~d") of
        {ok, [Activity, Callers, Millis]} ->
            {Main, Began} = {self(), micros()},
            Call = fun() -> Main ! {times, repeat(Activity, Rows, Began + 1000 * Millis, [])} end,
            Started = [spawn_link(Call) || _ <- lists:seq(1, Callers)],
            Times = lists:append([receive {times, Own} -> Own end || _ <- Started]),
            {Took, Sorted, Calls} = {micros() - Began, lists:sort(Times), length(Times)},
            [Rows = erpc:call(Node, mnesia, table_info, [rows, size]) || Node <- Nodes],
            say([Calls, Took, lists:nth(Calls div 2, Sorted), lists:nth(Calls * 99 div 100, Sorted)]),
            serve(Rows, Nodes);
        eof ->
            halt(0)
    end.

%% Reads are timed by the thousand. Only the key is checked, since making the value would take longer than the read.
call(dirty_read, Rows) ->
    [[{rows, Row, _}] = mnesia:dirty_read(rows, Row) || Row <- [rand:uniform(Rows) || _ <- lists:seq(1, 1000)]];
call(Activity, Rows) ->
    Row = rand:uniform(Rows),
    ok = mnesia:activity(Activity, fun() -> mnesia:write({rows, Row, value(Row)}) end).

repeat(Activity, Rows, Until, Times) ->
    Asked = micros(),
    call(Activity, Rows),
    case micros() of
        Now when Now < Until -> repeat(Activity, Rows, Until, [Now - Asked | Times]);
        Now -> [Now - Asked | Times]
    end.
