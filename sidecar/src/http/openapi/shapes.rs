//! The shapes of answers that the routes name.
//!
//! A shape is a JSON type, a `Name`, a `[list]`, `one|other`, a media type, or fields as `name:shape` and `optional?:shape`. Among a
//! route's parameters, `READ`, `WRITE` and `ROW` stand for the usual ones.

#[rustfmt::skip]
pub const SHAPES: [(&str, &str); 23] = [
    ("Added", "id?:integer ids?:[integer] revision:integer"),
    ("Conflict", "id:integer key:any kept:any lost:any member:string reason:string time:string"),
    ("Copy", "name:string storage:string|null loading:boolean outgrewMemory:boolean rows:integer|null"),
    ("Counted", "count?:integer revision:integer"),
    ("Delivery", "id:integer body:any receipt:string deliveries:integer added:string"),
    ("Depth", "waiting:integer inFlight:integer delayed:integer acked:integer dead:integer"),
    ("Done", "revision:integer"),
    ("DryRun", "from:integer to:integer rows:integer samples:[object] obstacles:[string] cursor:string|null"),
    ("Found", "row?:object rows?:[object] revision?:integer tentative?:boolean ttlMs?:integer ttlsMs?:[any]"),
    ("IndexState", "name:string state:string message:string|null"),
    ("ManyPublished", "messages:[Published]"),
    ("ManyQueued", "messages:[Queued]"),
    ("Message", "id:integer body?:any"),
    ("Messages", "messages:[Message] cursor?:string|null through?:integer"),
    ("Outbox", "writes:integer bytes:integer"),
    ("Page", "rows?:[object] keys?:[any] groups?:[object] count?:integer cursor?:string check?:string revision:integer"),
    ("Problem", "status:integer code:string detail:string"),
    ("Registered", "event:string name:string state:string starts:integer managed:boolean"),
    ("Result", "row?:object|null rows?:[object] revision?:integer tentative?:boolean ttlMs?:integer ttlsMs?:[any]"),
    ("Settled", "stale?:[string] revision:integer"),
    ("Status", "member:string ready:boolean revision:integer leader:string|null staleSeconds:integer|null island:[string]|null storeVersion:integer volumeFull:boolean outbox:Outbox tables:[Copy]"),
    ("Table", "name:string rows:integer bytes:integer version:integer digest:string revision:integer schema:Schema indexes:[IndexState] rollout:RolloutReport|null obstacleKeys?:[any] copy?:Copy"),
    ("Written", "row:object revision:integer"),
];
