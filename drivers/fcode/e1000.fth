\ An Intel 82540EM Ethernet card, as a "network" device (IEEE 1275, 3.7.4).
\
\ It polls a ring of receive buffers, and sends one frame at a time. The obp-tftp package does the
\ booting, through this package's read and write.

tokenizer[ 8086 100e 020000 ]tokenizer pci-header
fcode-version3

fload pci.fth

d# 1514 constant /frame

" ethernet" device-name
" network" device-type
" pci8086,100e" encode-string " compatible" property
d# 48 encode-int " address-bits" property
/frame encode-int " max-frame-size" property
2.0000 declare-registers

\ Registers

0000 constant device-control
0008 constant status
0014 constant eeprom-read
0020 constant phy-control
00d8 constant mask-interrupts
0100 constant receive-control
0400 constant transmit-control
0410 constant transmit-gap
2800 constant receive-ring
3800 constant transmit-ring
5200 constant multicast-table
5400 constant station

\ Those of either ring
: >length ( ring -- offset )  8 + ;
: >head ( ring -- offset )  10 + ;
: >tail ( ring -- offset )  18 + ;

\ The EEPROM and the PHY

: eeprom-done? ( -- flag )  eeprom-read reg@ 10 and 0<> ;
: eeprom@ ( index -- w )
   8 lshift 1 or eeprom-read reg!
   ['] eeprom-done? d# 100 within-ms if  eeprom-read reg@ lwsplit nip  else  ffff  then
;
: eeprom-sound? ( -- flag )
   0 eeprom@ ffff = if false exit then
   0  40 0 do i eeprom@ + loop  ffff and baba =
;

: phy-done? ( -- flag )  phy-control reg@ 1000.0000 and 0<> ;
: phy-mode! ( w -- )  420.0000 or phy-control reg!  ['] phy-done? d# 100 within-ms drop ;

\ Shared memory: the two rings of descriptors, then a buffer for each receiver and one to send from

 20 constant #receivers
  8 constant #senders
 10 constant /descriptor
800 constant /buffer

: receiver ( n -- addr )  /descriptor * shared + ;
: sender ( n -- addr )  #receivers + receiver ;
: buffer ( n -- addr )  1+ /buffer * shared + ;
: send-buffer ( -- addr )  #receivers buffer ;

\ The fields of a descriptor
: >count ( descriptor -- addr )  8 + ;
: >command ( descriptor -- addr )  b + ;
: >status ( descriptor -- addr )  c + ;
: >errors ( descriptor -- addr )  d + ;

: aim ( buffer descriptor -- )  dup /descriptor erase  swap >dma swap le-l! ;
: done? ( descriptor -- flag )  dup /descriptor sync  >status c@ 1 and 0<> ;

\ Receiving

0 value next-in            \ The descriptor that the card fills next

: arm ( n -- )  dup buffer over receiver aim  receiver /descriptor sync ;
: arrived? ( -- flag )  next-in receiver done? ;
: intact? ( -- flag )  next-in receiver  dup >status c@ 2 and 0<>  swap >errors c@ 0= and ;
: arrival ( -- addr len )  next-in buffer  next-in receiver >count le-w@ /buffer min  2dup sync ;
: recycle ( -- )
   next-in arm  next-in receive-ring >tail reg!  next-in 1+ #receivers mod to next-in
;

\ Sending

0 value next-out           \ The descriptor of the next frame

: sent? ( -- flag )  next-out sender done? ;
: send ( len -- ok? )
   send-buffer over sync  send-buffer next-out sender aim
   next-out sender >count le-w!
   b next-out sender >command c!                \ A whole frame; add its CRC; report
   next-out sender /descriptor sync
   next-out 1+ #senders mod  dup transmit-ring >tail reg!
   ['] sent? d# 2000 within-ms  swap to next-out
;

\ Starting and stopping

0 value users              \ How many instances need the card

: reset-done? ( -- flag )  device-control reg@ 400.0000 and 0= ;
: reset-card ( -- ok? )
   0 receive-control reg!  0 transmit-control reg!
   400.0000 device-control reg!  d# 5 ms  ['] reset-done? d# 1000 within-ms
   -1 mask-interrupts reg!
;
: set-ring ( addr count tail ring -- )
   >r  0 r@ >head reg!  r@ >tail reg!  /descriptor * r@ >length reg!
   >dma r@ reg!  0 r> 4 + reg!
;
: set-station ( -- )
   mac-address drop  dup le-l@ station reg!  4 + le-w@ 8000.0000 or station 4 + reg!
   200 0 do  0 multicast-table i + reg!  4 +loop
;
: start-rings ( -- )
   #receivers 0 do i arm loop  0 to next-in  0 to next-out
   0 receiver #receivers dup 1- receive-ring set-ring
   0 sender #senders 0 transmit-ring set-ring
   60.200a transmit-gap reg!
   4.00fa transmit-control reg!                 \ On; pad short frames
   400.8002 receive-control reg!                \ On; take broadcasts; strip the CRC
;
: link-up? ( -- flag )  status reg@ 2 and 0<> ;
: negotiate ( -- )  60 device-control reg!  1140 phy-mode! ;

: stop ( -- )  reset-card drop  unmap-card  unshare ;
: acquire ( -- ok? )
   users 0= if
      #receivers 2+ /buffer * share  map-card
      reset-card 0= if  ." The Ethernet card does not reset" cr  stop false exit  then
      negotiate set-station start-rings
   then
   users 1+ to users  true
;
: let-go ( -- )  users 1- to users  users 0= if stop then ;

\ The selftest's frame, from this station to itself

d# 100 constant /test

: make-test-frame ( -- )
   /test 0 do  i send-buffer i + c!  loop
   mac-address send-buffer swap move  mac-address send-buffer 6 + swap move
;
: test-frame? ( -- flag )  arrival /test =  swap send-buffer /test comp 0= and  intact? and ;
: came-back? ( -- flag )
   /test send drop  d# 20 ms
   #receivers 0 do
      arrived? 0= if leave then
      test-frame? recycle if true unloop exit then
   loop  false
;
: loops-back? ( -- flag )
   4140 phy-mode!  1a41 device-control reg!            \ The PHY echoes, at a forced 1000 Mbit/s
   make-test-frame  ['] came-back? d# 5000 within-ms  negotiate
;

0 instance value booter    \ The obp-tftp package

external

\ Does not wait: -2 says that nothing has come, and -1 that what came was damaged.
: read ( addr len -- actual | -1 | -2 )
   arrived? 0= if 2drop -2 exit then
   intact? if  arrival rot min >r  swap r@ move  r>  else  2drop -1  then
   recycle
;
: write ( addr len -- actual | -1 )
   dup d# 14 /frame between 0= if 2drop -1 exit then
   tuck send-buffer swap move  dup send 0= if drop -1 then
;
: load ( addr -- size )  " load" booter $call-method ;

: close ( -- )  booter if booter close-package then  let-go ;
: open ( -- ok? )
   acquire 0= if false exit then
   ['] link-up? d# 10000 within-ms 0= if
      ." The Ethernet card has no link" cr  close false exit
   then
   my-args " obp-tftp" $open-package to booter
   booter 0= if close false exit then
   mac-address encode-bytes " mac-address" property  true
;

\ Checks the EEPROM's sum, and sends a frame that the PHY turns back. It needs no cable.
: selftest ( -- 0 | error-code )
   acquire 0= if 1 exit then
   eeprom-sound? 0= if  ." The Ethernet card's EEPROM is damaged" cr  let-go 2 exit  then
   loops-back? if 0 else ." The Ethernet card's test frame did not come back" cr 3 then
   let-go
;

headerless

\ The card's own address is the start of its EEPROM.
6 buffer: own-address
: read-address ( -- )  map-card  3 0 do  i eeprom@ own-address i 2* + le-w!  loop  unmap-card ;

read-address  own-address 6 encode-bytes " local-mac-address" property

fcode-end
pci-header-end
