\ An NVM Express disk, as a "block" device (IEEE 1275, 3.7.2; NVM Express 1.4).
\
\ It drives the controller's first active namespace, one command at a time and by polling. The
\ deblocker turns blocks into bytes, and the disk label finds partitions and files.
\ The IDs are those of QEMU's controller: change them for another card.

tokenizer[ 1b36 0010 010802 ]tokenizer pci-header
fcode-version3

fload pci.fth

" disk" device-name
" block" device-type
" pciclass,010802" encode-string " compatible" property
4000 declare-registers

\ Registers

  00 constant cap-low
  04 constant cap-high
  14 constant configuration
  1c constant status
  24 constant admin-sizes
  28 constant admin-submissions
  30 constant admin-completions
1000 constant doorbells

\ Shared memory: two pairs of queues, a list of pages, and the buffer that they make up

 1000 constant /page
20000 constant /buffer

: page ( n -- addr )  /page * shared + ;
: submissions ( queue -- addr )  2* page ;
: completions ( queue -- addr )  2* 1+ page ;
: page-list ( -- addr )  4 page ;
: buffer ( -- addr )  5 page ;

: list-pages ( -- )
   /buffer /page / 1 do  buffer i /page * + >dma  page-list i 1- 8 * + le-l!  loop
   page-list /page sync
;

\ The controller

false value running?       \ Whether it takes commands
0 value users              \ How many instances need it
0 value /doorbell          \ The distance between two doorbells
create sent  0 , 0 ,       \ How many commands each queue has had

: ready? ( -- flag )  status reg@ 3 and 1 = ;
: stopped? ( -- flag )  status reg@ 1 and 0= ;
: patience ( -- ms )  cap-low reg@ d# 24 rshift 1+  d# 500 * ;
: address! ( addr offset -- )  swap >dma over reg!  0 swap 4 + reg! ;

: disable ( -- ok? )
   false to running?  0 configuration reg!  ['] stopped? patience within-ms
;
: enable ( -- ok? )
   0 sent !  0 sent cell+ !
   4 cap-high reg@ f and lshift to /doorbell
   1.0001 admin-sizes reg!                      \ Two entries each
   0 submissions admin-submissions address!
   0 completions admin-completions address!
   46.0001 configuration reg!                   \ Entries of 16 and 64 bytes, 4 KiB pages
   ['] ready? patience within-ms  dup to running?
;

\ Commands. A queue has two entries, so the count of its commands gives the entry and the phase.

0 value queue              \ That of the present command: 0 for admin, 1 for I/O

: #sent ( -- addr )  sent queue na+ ;
: entry ( -- 0|1 )  #sent @ 1 and ;
: command ( -- addr )  queue submissions  entry 40 * + ;
: completion ( -- addr )  queue completions  entry 10 * + ;
: dword! ( l n -- )  4 * command + le-l! ;
: phase ( -- 0|1 )  #sent @ 2/ invert 1 and ;
: outcome ( -- w )  completion 10 sync  completion e + le-w@ ;
: complete? ( -- flag )  outcome 1 and phase = ;

\ Tells the controller that the present entry is done with: a submission (0) or completion (1).
: ring ( 0|1 -- )  queue 2* +  /doorbell *  doorbells +  entry 1 xor swap reg! ;

: begin-command ( opcode queue -- )  to queue  command 40 erase  0 dword! ;

\ After a silence the queues are in no known state, so the controller is stopped.
: run-command ( -- ok? )
   running? 0= if false exit then
   command 40 sync  0 ring
   ['] complete? d# 30000 within-ms 0= if
      ." The NVMe controller does not answer" cr  disable drop  false exit
   then
   outcome 1 rshift 0=
   1 ring  1 #sent +!
;

\ Aims the command at the buffer's first bytes.
: use-buffer ( len -- )
   buffer >dma 6 dword!
   /page 2* > if page-list else buffer /page + then  >dma 8 dword!
;

: identify ( namespace kind -- ok? )
   6 0 begin-command  d# 10 dword!  1 dword!  /page use-buffer
   run-command  buffer /page sync
;
: create-queue ( addr flags opcode -- ok? )
   0 begin-command  d# 11 dword!  >dma 6 dword!  1.0001 d# 10 dword!  run-command
;
: create-queues ( -- ok? )
   1 completions 1 5 create-queue  dup if  drop  1 submissions 1.0001 1 create-queue  then
;

\ The namespace. Its numbers may pass 32 bits, so they are kept in halves and joined on the stack.

0 value namespace
0 value /block
0 value /transfer          \ The most bytes that one command moves
0 value blocks-low
0 value blocks-high

: capacity ( -- x )  blocks-low blocks-high lxjoin ;

\ As 0< and min, which look at only 32 bits in some dialects.
: negative? ( x -- flag )  xlsplit nip 8000.0000 and 0<> ;
: at-most ( u x -- u' )
   dup negative? if 2drop 0 exit then
   xlsplit if drop exit then  2dup u> if nip else drop then
;

: read-limits ( -- ok? )
   0 1 identify  /buffer to /transfer
   buffer d# 77 + c@ ?dup if  5 min  /page swap lshift to /transfer  then
;
\ Controllers older than version 1.1 have no list of namespaces.
: find-namespace ( -- )  0 2 identify if buffer le-l@ else 1 then  to namespace ;
: block-format ( -- l )  buffer d# 26 + c@ f and 4 *  buffer + d# 128 + le-l@ ;
: read-geometry ( -- ok? )
   namespace 0 identify 0= if false exit then
   buffer le-l@ to blocks-low  buffer 4 + le-l@ to blocks-high
   block-format lwsplit ff and 1f min           ( /metadata shift )
   1 swap lshift to /block
   0=  /block 200 /transfer between and
;

\ Starting and stopping

: stop ( -- )  disable drop  unmap-card  unshare ;
: started? ( -- ok? )
   disable 0= if false exit then
   enable read-limits and create-queues and 0= if
      ." The NVMe controller does not start" cr  false exit
   then
   find-namespace read-geometry
   dup 0= if ." The NVMe controller has no usable namespace" cr then
;
: acquire ( -- ok? )
   users 0= if
      5 /page * /buffer + share  list-pages  map-card
      started? 0= if stop false exit then
   then
   users 1+ to users  true
;
: let-go ( -- )  users 1- to users  users 0= if stop then ;

\ Transfers, all through the buffer, so that the caller's memory may lie anywhere

: io-command ( opcode -- )  1 begin-command  namespace 1 dword! ;
: move-blocks ( block# len opcode -- ok? )
   io-command  dup use-buffer  /block / 1- d# 12 dword!
   xlsplit d# 11 dword! d# 10 dword!  run-command
;
: read-piece ( addr block# len -- ok? )
   tuck 2 move-blocks 0= if 2drop false exit then   ( addr len )
   buffer over sync  buffer -rot move  true
;
: write-piece ( addr block# len -- ok? )
   rot buffer 2 pick move  buffer over sync  1 move-blocks
;

defer piece ( addr block# len -- ok? )

: transfer ( addr block# #blocks -- #done )
   capacity 2 pick - at-most  dup >r
   begin dup while                              ( addr block# left ) ( r: wanted )
      3dup /transfer /block / min  dup >r  /block * piece
      0= if  r> drop  nip nip  r> swap -  exit  then
      rot r@ /block * +  rot r@ +  rot r> -
   repeat
   3drop r>
;

\ An open disk or partition

0 instance value deblocker
0 instance value label         \ 0 while the label is being opened
0 instance value left-low      \ The bytes from the present position to the end
0 instance value left-high
false instance value written?  \ Whether the controller's cache needs a flush

: left ( -- x )  left-low left-high lxjoin ;
: left! ( x -- )  xlsplit to left-high to left-low ;
: move-bytes ( addr len method$ -- actual )
   2swap left at-most 2swap deblocker $call-method
   left over 0 max - left!
;

\ A caller with wide cells may put the whole position in the low one.
: position ( pos.lo pos.hi -- x )  over negative? if lxjoin else 0 swap lxjoin + then ;

: readable? ( block# -- flag )  /block 2 move-blocks ;

external

: block-size ( -- bytes )  /block ;
: max-transfer ( -- bytes )  /transfer ;
: #blocks ( -- n )  capacity ;
: read-blocks ( addr block# #blocks -- #read )  ['] read-piece to piece  transfer ;
: write-blocks ( addr block# #blocks -- #written )
   true to written?  ['] write-piece to piece  transfer
;
: flush ( -- ok? )  0 io-command run-command ;

\ A label that stands for the whole disk gives all ones.
: size ( -- size.lo size.hi )
   label if
      " size" label $call-method  dup 8000.0000 and 0= if exit then  2drop
   then
   capacity /block * xlsplit
;
: seek ( pos.lo pos.hi -- status )
   2dup position  size lxjoin swap -            ( pos.lo pos.hi left )
   dup negative? if 3drop -1 exit then
   left!
   label if " offset" label $call-method then
   " seek" deblocker $call-method
;
: read ( addr len -- actual )  " read" move-bytes ;
: write ( addr len -- actual )  " write" move-bytes ;
: load ( addr -- size )  " load" label $call-method ;
: dir ( -- )  " dir" label $call-method ;

: close ( -- )
   label if label close-package then
   deblocker if deblocker close-package then
   written? if  flush 0= if ." The NVMe disk could not flush what was written" cr then  then
   let-go
;
: open ( -- ok? )
   acquire 0= if false exit then
   " " " deblocker" $open-package to deblocker
   deblocker if  my-args " disk-label" $open-package to label  then
   label if  0 0 seek 0=  else  close false  then
;

\ Starts the controller, and reads the first block and the last.
: selftest ( -- 0 | error-code )
   acquire 0= if 1 exit then
   0 readable?  capacity 1- readable? and
   if 0 else ." The NVMe disk cannot be read" cr 2 then
   let-go
;

fcode-end
pci-header-end
