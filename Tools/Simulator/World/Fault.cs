namespace K2Fast.Simulator;

/// <summary>What the simulator does to the system. Each is counted when it takes place.</summary>
internal enum Fault
{
    MessageLost,
    MessageLate,
    MessageRepeated,
    MessageReordered,
    Partition,
    Congestion,
    CorePaused,

    ConnectionSlow,
    ConnectionBroken,
    RequestsLost,
    RepliesLost,

    /// <summary>A request reached the server after its client had given up on the connection.</summary>
    RequestFromThePast,

    CallCancelled,
    ClientVanished,
    ClientVanishedUnnoticed,

    Crash,
    CrashMidTurn,
    CrashInRecovery,
    PowerLoss,
    CleanStop,
    CoreCountChanged,
    WallClockSteppedBack,

    OracleDown,
    OracleFrozen,
    OracleUnfit,
    OracleSlow,
    OracleReplyLost,
    OracleAnHourOff,

    /// <summary>A core slept, and its count stood still meanwhile.</summary>
    Suspended,

    /// <summary>A failed flush or sync stopped a process.</summary>
    DiskFailure,

    DiskStalled,
    DiskFull,
    MemoryShrunk,
}
