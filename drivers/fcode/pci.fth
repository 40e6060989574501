\ What the driver of a PCI card needs: its registers, memory for DMA, and waits that end.
\ Nothing here depends on the width of a cell or on the byte order of memory.

hex

\ Configuration space

: config-l@ ( offset -- l )  my-space +  " config-l@" $call-parent ;
: command@ ( -- w )  my-space 4 +  " config-w@" $call-parent ;
: command! ( w -- )  my-space 4 +  " config-w!" $call-parent ;

\ The registers, behind the first BAR

0 value registers      \ Where they are mapped, or 0
0 value /registers     \ Their size

: bar0 ( -- phys.lo phys.mid phys.hi )
   0 0  10 config-l@ 4 and if 300.0010 else 200.0010 then  my-space +
;

\ Makes the "reg" property.
: declare-registers ( size -- )
   to /registers
   my-address my-space encode-phys          0 encode-int encode+           0 encode-int encode+
   bar0 encode-phys encode+                 0 encode-int encode+  /registers encode-int encode+
   " reg" property
;

\ The card may decode memory and do DMA only between these two.
: map-card ( -- )
   bar0 /registers " map-in" $call-parent to registers
   command@ 6 or command!
;
: unmap-card ( -- )
   command@ 6 invert and command!
   registers /registers " map-out" $call-parent  0 to registers
;

\ The bus gives these its own byte order.
: reg@ ( offset -- l )  registers + rl@ ;
: reg! ( l offset -- )  registers + rl! ;

\ Memory that the card shares, in one block

0 value shared         \ Where the processor sees it
0 value shared-dma     \ Where the card sees it
0 value /shared        \ Its size

: share ( size -- )
   to /shared
   /shared " dma-alloc" $call-parent to shared  shared /shared erase
   shared /shared false " dma-map-in" $call-parent to shared-dma
;
: unshare ( -- )
   shared shared-dma /shared " dma-map-out" $call-parent
   shared /shared " dma-free" $call-parent
;
: >dma ( addr -- devaddr )  shared -  shared-dma + ;

\ Between the card's use of some memory and ours, in either order.
: sync ( addr len -- )  over >dma swap  " dma-sync" $call-parent ;

\ The card's structures are little-endian, whatever w@ and l@ are.
: le-w@ ( addr -- w )  dup c@  swap 1+ c@  bwjoin ;
: le-l@ ( addr -- l )  dup le-w@  swap 2+ le-w@  wljoin ;
: le-w! ( w addr -- )  >r wbsplit  r@ 1+ c!  r> c! ;
: le-l! ( l addr -- )  >r lwsplit  r@ 2+ le-w!  r> le-w! ;

\ Waiting

\ Runs xt ( -- flag ) until it is true or the time is up. It always gets a last try after that,
\ since this machine may have been the one that stood still. A slow card is waited for asleep.
: within-ms ( xt limit -- ok? )
   get-msecs >r
   begin                                        ( xt limit ) ( r: start )
      get-msecs r@ -  2 pick execute            ( xt limit elapsed done? )
      if  r> 2drop 2drop true exit  then
      dup 2 > if 1 ms then
   over > until
   r> 3drop false
;
